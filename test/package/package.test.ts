// The package as users get it: installed outside the checkout, bundled, and on other runtimes.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { ROOT, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const RUNTIMES = ['node@24.21.0', 'bun@1.5.0', 'deno@2.9.6']
const ENTRIES = ['by-import.mjs', 'by-require.cjs']
const PASSED = { stdout: 'passed\n', stderr: '' }

const base = fs.mkdtempSync(path.join(os.tmpdir(), 'shadowfile-'))
// What `npm run` leaves in the environment would point the inner npm back at the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name),
  ),
)
const exec = (cwd, program, ...args) =>
  promisify(execFile)(program, args, {
    cwd,
    env: { ...env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' },
  }).catch((error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)))
const bin = (dir, name) => path.join(dir, 'node_modules/.bin', name)

async function install(name, ...args) {
  const dir = path.join(base, name)
  fs.cpSync(path.join(import.meta.dirname, 'consumer'), dir, { recursive: true })
  fs.writeFileSync(path.join(dir, 'package.json'), '{ "private": true }')
  await exec(dir, 'npm', 'install', '--no-audit', '--no-fund', ...args)
  return dir
}

/** A repository with the working tree's files, so that changes not yet committed are tested too. */
async function repository() {
  const dir = path.join(base, 'repository')
  const { stdout } = await exec(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  for (const name of stdout.split('\0').filter((each) => each && fs.existsSync(path.join(ROOT, each))))
    fs.cpSync(path.join(ROOT, name), path.join(dir, name))
  const author = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.invalid',
    '-c',
    'commit.gpgsign=false',
  ]
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'test']])
    await exec(dir, 'git', ...args)
  return `git+${pathToFileURL(dir)}`
}

async function expectWorking(dir) {
  for (const entry of ENTRIES) expect(await exec(dir, process.execPath, entry)).toEqual(PASSED)

  const { dir: files, contents } = sandbox({ f: 'b\na\n' })
  const command = bin(dir, 'shadowfile')
  await exec(files, command, 'lock', '-n', 'l', '--', command, 'edit', 'f', '--', 'sort')
  expect(contents()).toEqual({ f: 'a\nb\n' })

  const flags =
    '--noEmit --strict --module nodenext --target es2022 --lib es2022,esnext.disposable --types node'
  const types = ['--typeRoots', path.join(ROOT, 'node_modules/@types'), 'types.mts', 'types.cts']
  await exec(dir, bin(ROOT, 'tsc'), ...flags.split(' '), ...types)
}

let tarball
let packed
beforeAll(async () => {
  await exec(ROOT, 'npm', 'pack', '--pack-destination', base)
  tarball = path.join(base, fs.readdirSync(base)[0])
  packed = await install('packed', tarball)
})
afterAll(() => fs.rmSync(base, { recursive: true, force: true }))

describe('import, require, the types and the command work', () => {
  test('from a tarball', () => expectWorking(packed))

  test('from a git URL', async (context) => {
    needs(context, 'git')
    await expectWorking(await install('from-git', await repository()))
  })

  test('without the optional dependency', async () => {
    const dir = await install('lean', '--omit=optional', tarball)
    const hasAddon = (each) => fs.existsSync(path.join(each, 'node_modules/@napi-rs/xattr'))
    expect([hasAddon(packed), hasAddon(dir)]).toEqual([true, false])
    await expectWorking(dir)
  })
})

test('publint finds nothing', async () => {
  expect((await exec(ROOT, bin(ROOT, 'publint'), 'run', tarball, '--strict')).stdout).toContain('All good')
})

test.each(['esm', 'cjs'].flatMap((format) => ENTRIES.map((entry) => [format, entry])))(
  'an %s bundle of %s runs with no node_modules',
  async (format, entry) => {
    const { dir, at } = sandbox()
    const outfile = at(format === 'esm' ? 'app.mjs' : 'app.cjs')
    const { warnings } = await build({
      entryPoints: [path.join(packed, entry)],
      bundle: true,
      platform: 'node',
      format,
      outfile,
      logLevel: 'silent',
    })
    expect(warnings).toEqual([])
    expect(await exec(dir, process.execPath, outfile)).toEqual(PASSED)
  },
)

describe('other runtimes', () => {
  let runtimes
  beforeAll(async () => {
    runtimes = await install('runtimes', ...RUNTIMES)
  })

  test.each([['node'], ['bun'], ['deno', 'run', '--allow-all']])('%s', async (name, ...args) => {
    for (const entry of [...ENTRIES, 'using.mjs'])
      expect(await exec(packed, bin(runtimes, name), ...args, entry)).toEqual(PASSED)
  })
})
