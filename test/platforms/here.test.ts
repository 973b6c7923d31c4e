// CI also runs all of `npm run test:here`, on Linux and in windows.test.ts.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { ENV, launch } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { NEEDS, SUITES } from './cases/index.js'
import { RIG_MS, runHere } from './rig.js'

const HERE = path.join(import.meta.dirname, 'here.js')
const FILES = { f: 'mine', 'f.lock': 'mine', 'chosen.json': 'mine', 'case-0': 'mine' }

const here = (args, env = {}) =>
  spawnSync(process.execPath, [HERE, ...args], { env: { ...ENV, ...env }, encoding: 'utf8' })

test('it takes DIR from where npm was run, harms nothing there, and ends with a summary', () => {
  const { dir, contents } = sandbox(FILES)

  const { status, stdout } = here([path.basename(dir), '^a backup|batch file gets'], {
    INIT_CWD: path.dirname(dir),
  })

  expect([status, contents()]).toEqual([0, FILES])
  expect(stdout).toContain(`Node ${process.version}`)
  expect(stdout).toMatch(/\nSkipped 1: this is not Windows\n2 passed, 0 failed, 1 skipped\n$/)
})

test.each([
  ['fails', "throw new Error('broken rename')", 'broken rename'],
  ['ends its process', 'process.exit(9)', 'ended its process \\(9\\)'],
])('a case that %s is in the summary, and the next case still runs', (_, fault, text) => {
  const { dir, at, list } = sandbox({
    'fault.cjs': `if (/main.js$/.test(process.argv[1])) require('fs').mkdirSync = ((real) => (name, ...rest) => {
      if (name === 'directory') { ${fault} }
      return real(name, ...rest)
    })(require('fs').mkdirSync)`,
  })

  const { status, stdout } = here([dir, 'keep their codes$|^fileOrName reads'], {
    NODE_OPTIONS: `--require ${at('fault.cjs')}`,
  })

  expect([status, list()]).toEqual([1, ['fault.cjs']])
  expect(stdout).toMatch(new RegExp(`Failed: a missing directory.*${text}.*1 passed, 1 failed`, 's'))
})

test('Ctrl-C leaves nothing behind, and is no success', async () => {
  const { dir, contents } = sandbox(FILES)
  const child = launch([process.execPath, HERE, dir])

  let last = await child.line()
  while (!last.startsWith('ok')) last = await child.line()
  child.kill('SIGINT')
  for (let line = last; line !== undefined; line = await child.line()) last = line

  expect([await child.exited, last, contents()]).toEqual([1, expect.stringMatching(/\d+ not run$/), FILES])
})

test('a missing directory is refused and not created', () => {
  const { at } = sandbox()

  expect(here([at('missing')])).toMatchObject({ status: 2, stderr: expect.stringContaining('ENOENT') })
  expect(fs.existsSync(at('missing'))).toBe(false)
})

test.each(Object.keys(NEEDS))('some case is known to need %s', (ability) => {
  expect(Object.keys(SUITES.conformance).join('\n')).toMatch(new RegExp(NEEDS[ability], 'm'))
})

test('on exFAT it skips what the filesystem lacks', { timeout: RIG_MS }, async (context) => {
  needs(context, 'Linux', 'root', 'namespaces', 'loop devices', 'mkfs.exfat', 'mount.exfat-fuse')
  const pattern =
    'symlink stays|mode is set|differ in case|spellings of a new file|never finds the file missing'

  const output = await runHere((stage) => ['mount', 'exfat', stage.node, stage.here, '.', pattern])

  expect(output).toMatch(/^skip {2}a symlink stays.*: symlinks cannot be made here/m)
  expect(output).toMatch(/^1 passed, 0 failed, 6 skipped$/m)
})
