// Transactions that one release leaves and another finds.
import fs from 'node:fs'
import os from 'node:os'
import * as sf from 'shadowfile'
import { afterAll, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { buildRelease } from '../support/first-release.js'
import { crashAtEachCall } from './crashes.js'
import { cleanUp, filesIn, litterIn, NAMES, NEW, OLD, recoverBy } from './transfer.js'

const checkouts = fs.mkdtempSync(`${os.tmpdir()}/shadowfile-`)
afterAll(() => fs.rmSync(checkouts, { recursive: true }))

function entryOf(context, commit) {
  buildRelease(context, commit, `${checkouts}/${commit}`)
  return `${checkouts}/${commit}/dist/index.js`
}

const hasJournal = (dir, state) => litterIn(dir).some((name) => name.includes(`.${state}.`))

test.for([false, true])(
  'a transaction of version 1, cut off at every call, is recovered (turning back: %s)',
  async (failing, context) => {
    const dirs = await crashAtEachCall(sandbox().dir, { entry: entryOf(context, 'd221636'), failing })

    for (const [index, dir] of dirs.entries()) {
      const isNew = hasJournal(dir, 'commit') || (!failing && filesIn(dir).a === NEW.a)
      await recoverBy(index % 2 ? 'withLock' : 'sweep', `${dir}/${NAMES[index % NAMES.length]}`)

      expect([filesIn(dir), await cleanUp(dir)], dir).toEqual([isNew ? NEW : OLD, []])
    }
    expect(dirs.some((dir) => filesIn(dir).a === NEW.a)).toBe(true)
  },
)

test.for([
  ['3e4da09', 'knows no journal'],
  ['d221636', 'refuses it'],
])('release %s %s, and leaves a version 2 whole at every crash point', async ([commit], context) => {
  const entry = entryOf(context, commit)
  const dirs = await crashAtEachCall(sandbox().dir)
  const stateOf = (dir) => [filesIn(dir), litterIn(dir).filter((name) => !/\.lock$|\.v1-/.test(name))]
  const before = dirs.map(stateOf)

  async function clearUp({ require, attempt, fs }, entry, dirs, names) {
    const { withLock, sweep } = require(entry)
    const answers = new Set()

    for (const dir of dirs) {
      for (const name of names) {
        const hasPointer = fs.existsSync(`${dir}/${name.replace(/\w$/, '.$&')}.pointer.shadow`)
        const { code = 'done' } = await attempt(() => withLock(`${dir}/${name}.lock`, () => {}))
        if (hasPointer) answers.add(code)
      }
      for (const each of [dir, `${dir}/sub`]) await attempt(() => sweep(each, { olderThan: 0 }))
    }
    return [...answers]
  }

  expect(await run(clearUp, [entry, dirs, NAMES])).toEqual([commit === 'd221636' ? 'EJOURNAL' : 'done'])
  expect(dirs.map(stateOf)).toEqual(before)

  for (const dir of dirs) {
    const isNew = hasJournal(dir, 'commit') || filesIn(dir).a === NEW.a
    await sf.withLock(`${dir}/sub/c.lock`, () => {})
    expect([filesIn(dir), await cleanUp(dir)], dir).toEqual([isNew ? NEW : OLD, []])
  }
})
