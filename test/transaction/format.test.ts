// Each JSON file is a transaction that was cut off at its commit; `null` is an empty directory. They must never change.
import fs from 'node:fs'
import { withLock } from 'shadowfile'
import { expect, test } from 'vitest'
import { leaveCrashes } from '../crash/crashes.js'
import { filesIn, litterIn, NEW, OLD } from '../crash/transfer.js'
import { sandbox } from '../support/files.js'
import VERSION_1 from './version-1.json' with { type: 'json' }
import VERSION_2 from './version-2.json' with { type: 'json' }

const STORED = { 1: VERSION_1, 2: VERSION_2 }
const journal = (version, state) => `.v${version}-8c1f0a7be2d94356.${state}.shadow`
const DRAFT = JSON.parse(VERSION_1['.a.pointer.shadow'].split('\n')[0]).draft

function restore(stored) {
  const box = sandbox(Object.fromEntries(Object.entries(stored).filter(([, text]) => text !== null)))
  for (const [name, text] of Object.entries(stored)) if (text === null) fs.mkdirSync(box.at(name))
  return box
}

test.each([
  ...[1, 2].flatMap((version) => [
    [version, journal(version, 'commit'), NEW],
    [version, journal(version, 'redo'), NEW],
    [version, journal(version, 'undo'), OLD],
    [version, journal(version, 'dropped'), OLD],
  ]),
  [1, DRAFT, OLD],
  [2, journal(2, 'draft'), OLD],
])(
  'a stored transaction of version %i is recovered, with its journal named %s',
  async (version, name, files) => {
    const { dir, at } = restore(STORED[version])
    fs.renameSync(at(journal(version, 'commit')), at(name))

    await withLock(at('sub/b.lock'), () => {})
    expect([filesIn(dir), litterIn(dir)]).toEqual([files, []])
  },
)

test('what is written today is version 2', async () => {
  const { dir, at, read } = sandbox()
  await leaveCrashes([dir, 'after the commit'])

  const names = fs
    .readdirSync(dir, { recursive: true })
    .filter((name) => name !== 'sub' && !name.endsWith('.lock'))
  const written = Object.fromEntries(
    names.map((name) => [name, fs.statSync(at(name)).isFile() ? read(name) : null]),
  )
  const withoutWhatVaries = (files) =>
    JSON.parse(
      JSON.stringify(files)
        .replace(/\.\.v1-[\w-]+/g, 'WRITER')
        .replace(/\b[0-9a-f]{16}\b/g, 'ID')
        .replace(/\\n[0-9a-f]{8}\\n|(?<=(mtime|ino)\\":)[\d.]+|(?<=access\\":\\")[\d :]+/g, ''),
    )

  expect(withoutWhatVaries(written)).toEqual(withoutWhatVaries(VERSION_2))
})
