// The package leaves its host process alone, and does not mind what the host does after the import.
import fs from 'node:fs'
import path from 'node:path'
import { buildSync, transformSync } from 'esbuild'
import { describe, expect, inject, test } from 'vitest'
import { ulimit } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { exec, node, PASSED } from './support.js'

const { packed, tools } = inject('installed')

describe('the host is left as it was', () => {
  test.each(['alone', 'beside-peers'])(
    'after every kind of call and a queue for descriptors: %s',
    async (how) => {
      const script = [process.execPath, 'guest/untouched.cjs', sandbox().dir, how]
      expect(await exec(packed, ...ulimit('-n 64'), ...script)).toEqual(PASSED)
    },
  )

  test('so that a write follows an imported chdir', async () => {
    const { dir, read } = sandbox({ 'a/out.txt': '', 'b/out.txt': '' })
    const { stdout } = await node(dir, path.join(packed, 'guest/chdir.mjs'))
    expect([read('a/out.txt'), read('b/out.txt'), stdout]).toEqual(['1', '2', `${dir}/b\n`])
  })
})

describe('everything works when, after the import, the host', () => {
  const useAfter = (change, dir, app = packed) => node(app, 'guest/changed.cjs', change, dir)

  test.each(['deletes globals', 'replaces globals', 'fakes timers', 'mocks fs'])('%s', async (change) => {
    const { dir, list } = sandbox()
    expect(await useAfter(change, dir, tools)).toEqual(PASSED)
    expect(list()).toEqual([])
  })

  test.each(['deletes globals', 'replaces globals'])('%s, in a bundle', async (change) => {
    const { dir, at } = sandbox()
    const entryPoints = [path.join(packed, 'guest/changed.cjs')]
    const external = ['mock-fs', '@sinonjs/fake-timers']
    buildSync({ entryPoints, external, bundle: true, platform: 'node', outfile: at('app.cjs') })

    expect(await node(dir, 'app.cjs', change, dir)).toEqual(PASSED)
  })

  test.for(['gives up root', 'loses the package'])('%s, and an ACL is kept', async (change, context) => {
    needs(context, 'Linux', 'root', 'setfacl', 'getfacl')
    const app = sandbox().dir
    fs.cpSync(packed, app, { recursive: true })
    fs.chmodSync(app, 0o700)
    const { dir, file, read } = sandbox({ f: 'old' })
    for (const name of [dir, file]) fs.chownSync(name, 65534, 65534)
    await exec(dir, 'setfacl', '-m', 'u:12345:r', 'f')

    expect(await useAfter(change, dir, app)).toEqual(PASSED)
    expect(read('f')).toBe('new')
    expect((await exec(dir, 'getfacl', '-n', 'f')).stdout).toContain('user:12345:r--')
  })
})

test('the core looks up no global that build/globals.js does not capture', () => {
  const core = fs.readFileSync(path.join(packed, 'node_modules/shadowfile/dist/core.cjs'), 'utf8')
  const harmless = ['undefined', 'NaN', 'Infinity', 'globalThis']
  const names = Object.getOwnPropertyNames(globalThis).filter((name) => !harmless.includes(name))
  // esbuild replaces a name only where no variable hides the global.
  const define = Object.fromEntries(names.map((name) => [name, `GLOBAL.${name}`]))
  const marked = transformSync(core, { define }).code
  expect(transformSync('fetch()', { define }).code).toContain('GLOBAL.fetch')

  expect([...new Set(marked.match(/(?<=GLOBAL\.)\w+/g))]).toEqual([])
})

test('`shadowfile lock` does not load the addon', async () => {
  const spy = "process.dlopen = () => console.log('loaded')"
  const { dir } = sandbox({ 'spy.cjs': spy })
  const dist = path.join(packed, 'node_modules/shadowfile/dist')
  const run = async (file, ...args) =>
    (await node(dir, '-r', './spy.cjs', path.join(dist, file), ...args)).stdout

  expect(await run('index.cjs')).toContain('loaded')
  expect(await run('cli.cjs', 'lock', 'l', '--', 'true')).toBe('')
})
