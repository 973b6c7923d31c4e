// Runtimes that allow reading and writing files, and refuse most other calls.
import fs from 'node:fs'
import { expect, inject, test } from 'vitest'
import { modeOf, sandbox } from '../support/files.js'
import { bin, exec, install } from './support.js'

const { packed, tools } = inject('installed')

/** Runs consumer/sandboxed.mjs, checks the files, and gives what it says of its first write. */
async function runSandboxed(command) {
  const { dir, at, read, list } = sandbox({ shared: 'old', private: 'old', 'a.json': '{"n":0}' })
  fs.chmodSync(at('shared'), 0o664)
  fs.chmodSync(at('private'), 0o640)

  const { stdout } = await exec(packed, ...command(dir), 'sandboxed.mjs', dir)

  expect(list()).toEqual(['a.json', 'new', 'private', 'private.bak', 'shared'])
  expect(['shared', 'private', 'private.bak', 'a.json', 'new/f'].map(read)).toEqual([
    'new, appended',
    'in place',
    'old',
    '{"n":3}',
    'created',
  ])
  expect(['shared', 'private', 'private.bak'].map((name) => modeOf(at(name)))).toEqual([0o664, 0o640, 0o640])
  return JSON.parse(stdout)
}

test.each([
  ['every file', () => ['-R', '-W']],
  ['one directory', (dir) => [`-R=${dir},${packed}`, `-W=${dir}`]],
])('Deno, allowed to read and write %s', async (_, flags) => {
  const result = await runSandboxed((dir) => [bin(tools, 'deno'), 'run', '--no-prompt', ...flags(dir)])

  expect(result).toMatchObject({ atomic: true, durable: true })
})

test("Node's permission model, which refuses fsync", async () => {
  const node = bin(await install(sandbox().dir, 'node@24.21.0'), 'node')
  const reads = (dir) => [`--allow-fs-read=${packed}`, `--allow-fs-read=${dir}`]

  const result = await runSandboxed((dir) => [node, '--permission', ...reads(dir), `--allow-fs-write=${dir}`])

  expect(result).toMatchObject({ atomic: true, durable: false })
  expect(result.warnings).toContainEqual(expect.stringContaining('cannot be fsynced'))
})
