import fs from 'node:fs'
import path from 'node:path'
import { build } from 'esbuild'
import { describe, expect, inject, test } from 'vitest'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { bin, ENTRIES, exec, install, node, PASSED, ROOT } from './support.js'

const { packed, tools } = inject('installed')
const { engines } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'))
const OLDEST = `${engines.node.replace('>=', '')}.0`
const NEWEST = '24.21.0'

/** The path of a `node` program, which is installed at its first use. */
async function nodeOfVersion(version) {
  const dir = path.join(packed, '..', `node-${version}`)
  if (!fs.existsSync(dir)) await install(dir, `node@${version}`)
  return bin(dir, 'node')
}

test('import and require share one core', async () => {
  expect(await node(packed, 'both.mjs')).toEqual(PASSED)
})

test.each([OLDEST, '22.2.0', '22.4.0', NEWEST])('Node %s', async (version) => {
  const program = await nodeOfVersion(version)
  expect((await exec(packed, program, '--version')).stdout).toBe(`v${version}\n`)

  for (const entry of [...ENTRIES, 'both.mjs']) expect(await exec(packed, program, entry)).toEqual(PASSED)

  const { dir, at, read } = sandbox({ f: 'b\na\n' })
  const command = [program, bin(packed, 'shadowfile')]
  await exec(dir, ...command, 'lock', '-n', 'l', '--', ...command, 'edit', 'f', '--', 'sort')
  expect(read('f')).toBe('a\nb\n')

  // An ESM bundle, in which `using` is compiled for the versions that lack it.
  const bundle = { bundle: true, platform: 'node', format: 'esm', target: `node${version}` }
  await build({ ...bundle, entryPoints: [path.join(packed, 'using.mjs')], outfile: at('using.mjs') })
  expect(await exec(dir, program, 'using.mjs')).toEqual(PASSED)
})

// The package loads a built-in module in another way before Node 20.16.
test.each([OLDEST, NEWEST])("Jest's mocks of crypto do no harm on Node %s", async (version) => {
  const program = await nodeOfVersion(version)
  const { stdout } = await exec(tools, program, bin(tools, 'jest'), '--json', 'jest/crypto.spec.js')

  expect(JSON.parse(stdout)).toMatchObject({ numTotalTests: 2, numPassedTests: 2 })
})

describe.each([OLDEST, NEWEST])('a start-up snapshot of Node %s', (version) => {
  test('builds without the addon, and keeps an ACL once it has started', async (context) => {
    needs(context, 'Linux', 'setfacl', 'getfacl')
    const program = await nodeOfVersion(version)
    const { dir, at, read } = sandbox({ f: 'old' })
    fs.symlinkSync(path.join(packed, 'node_modules'), at('node_modules'))
    await exec(dir, 'setfacl', '-m', 'u:12345:r', 'f')

    // A snapshot is built from one file.
    const entryPoints = [path.join(packed, 'snapshot.cjs')]
    await build({ entryPoints, bundle: true, platform: 'node', outfile: at('app.cjs') })
    await exec(dir, program, '--snapshot-blob', 'app.blob', '--build-snapshot', 'app.cjs')

    expect(await exec(dir, program, '--snapshot-blob', 'app.blob')).toEqual(PASSED)
    expect([read('while-building'), read('f')]).toEqual(['new', 'new'])
    expect((await exec(dir, 'getfacl', '-n', 'f')).stdout).toContain('user:12345:r--')
  })
})

test.each([['bun'], ['deno', 'run', '--allow-all']])('%s', async (name, ...args) => {
  for (const entry of [...ENTRIES, 'both.mjs', 'using.mjs'])
    expect(await exec(packed, bin(tools, name), ...args, entry)).toEqual(PASSED)
})

describe('the permissions that docs/install.md lists are enough', () => {
  async function writeWith(context, program, flags) {
    needs(context, 'Linux', 'setfacl', 'getfacl')
    const { dir, file, contents } = sandbox({ f: 'old' })
    await exec(dir, 'setfacl', '-m', 'u:12345:r', 'f')

    const { stdout } = await exec(packed, program, ...flags(dir), 'write-locked.mjs', file)
    expect(contents()).toEqual({ f: 'new' })

    const keptAcl = (await exec(dir, 'getfacl', '-n', 'f')).stdout.includes('user:12345:r--')
    return { ...JSON.parse(stdout), keptAcl }
  }

  test.for([false, true])('for Deno, with the addon: %s', async (keptAcl, context) => {
    const flags = (dir) => [
      ...['run', '--no-prompt', `--allow-write=${dir}`],
      ...(keptAcl ? [`--allow-read=${dir},node_modules`, '--allow-ffi'] : [`--allow-read=${dir}`]),
    ]
    expect(await writeWith(context, bin(tools, 'deno'), flags)).toEqual({ durable: true, keptAcl })
  })

  test.for([false, true])('for Node, with the addon: %s', async (keptAcl, context) => {
    const flags = (dir) => [
      ...['--permission', `--allow-fs-read=${packed}`, `--allow-fs-read=${dir}`, `--allow-fs-write=${dir}`],
      ...(keptAcl ? ['--allow-addons'] : []),
    ]
    expect(await writeWith(context, await nodeOfVersion(NEWEST), flags)).toEqual({ durable: false, keptAcl })
  })
})
