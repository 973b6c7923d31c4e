import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { promisify } from 'node:util'
import { build, transform } from 'esbuild'
import { describe, expect, inject, test } from 'vitest'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { bin, ENTRIES, exec, node, PASSED, ROOT } from './support.js'

const { packed, tools } = inject('installed')
const tool = createRequire(path.join(tools, 'package.json'))

const ESBUILD = { bundle: true, platform: 'node', logLevel: 'silent', absWorkingDir: packed }

/** Each writes `outfile` and gives its warnings. */
const BUNDLERS = {
  async esbuild(entry, format, outfile) {
    return (await build({ ...ESBUILD, entryPoints: [entry], format, outfile })).warnings
  },

  // Any list of conditions takes the place of `module`, so this bundles the files that Node loads.
  async 'esbuild with conditions'(entry, format, outfile) {
    return (await build({ ...ESBUILD, conditions: [], entryPoints: [entry], format, outfile })).warnings
  },

  async webpack(entry, format, outfile) {
    const module = format === 'esm'
    const stats = await promisify(tool('webpack'))({
      mode: 'production',
      target: 'node20',
      context: packed,
      entry,
      experiments: { outputModule: module },
      output: { module, path: path.dirname(outfile), filename: path.basename(outfile) },
    })
    return [...stats.compilation.errors, ...stats.compilation.warnings].map(String)
  },

  async Rollup(input, format, file) {
    const warnings = []
    const plugins = [tool('@rollup/plugin-node-resolve').nodeResolve(), tool('@rollup/plugin-commonjs')()]
    const bundle = await tool('rollup').rollup({
      input,
      plugins,
      onwarn: (each) => warnings.push(each.message),
    })
    await bundle.write({ format, file })
    return warnings
  },

  async ncc(entry, _format, outfile) {
    const dir = path.dirname(outfile)
    const { stderr } = await exec(packed, bin(tools, 'ncc'), 'build', entry, '--no-cache', '-q', '-o', dir)
    fs.renameSync(path.join(dir, `index${path.extname(entry)}`), outfile)
    return stderr.split('\n').filter(Boolean)
  },
}

const EVERY_FORMAT = ['esm', 'cjs'].flatMap((format) => ENTRIES.map((entry) => [format, entry]))
// ncc keeps the format of its entry.
const SAME_FORMAT = [
  ['esm', 'by-import.mjs'],
  ['cjs', 'by-require.cjs'],
]

describe.each(Object.entries(BUNDLERS))('%s', (name, bundle) => {
  test.each(name === 'ncc' ? SAME_FORMAT : EVERY_FORMAT)(
    'the %s bundle of %s runs with no node_modules, and has no path of this machine',
    async (format, entry) => {
      const { dir, at, contents } = sandbox()
      const outfile = at(format === 'esm' ? 'app.mjs' : 'app.cjs')

      expect(await bundle(path.join(packed, entry), format, outfile)).toEqual([])
      expect(await node(dir, outfile)).toEqual(PASSED)

      const text = Object.values(contents()).join()
      expect([packed, ROOT].filter((place) => text.includes(place))).toEqual([])
    },
  )

  test('an ESM bundle runs without process.getBuiltinModule, as on Node 20.11', async () => {
    const { dir, at } = sandbox({ 'older.cjs': 'delete process.getBuiltinModule' })
    await bundle(path.join(packed, 'by-import.mjs'), 'esm', at('app.mjs'))
    expect(await node(dir, '--require', './older.cjs', 'app.mjs')).toEqual(PASSED)
  })

  test('import and require lead to one copy of the library', async () => {
    const { dir, at } = sandbox()
    await bundle(path.join(packed, 'both.mjs'), 'esm', at('app.mjs'))
    expect(await node(dir, 'app.mjs')).toEqual(PASSED)
  })

  test('a bundle uses the addon that is installed beside it', async (context) => {
    needs(context, 'Linux', 'setfacl', 'getfacl')
    const { dir, at } = sandbox({ f: 'old' })
    await bundle(path.join(packed, 'write.mjs'), 'esm', at('app.mjs'))
    fs.symlinkSync(path.join(packed, 'node_modules'), at('node_modules'))
    await exec(dir, 'setfacl', '-m', 'u:12345:r', 'f')

    await node(dir, 'app.mjs', 'f')
    expect(fs.readFileSync(at('f'), 'utf8')).toBe('new')
    expect((await exec(dir, 'getfacl', '-n', 'f')).stdout).toContain('user:12345:r--')
  })
})

describe.each([
  ['write.mjs', 100_000],
  ['write-async.mjs', 100_000],
  ['write-drop-in.mjs', 60_000],
  // esbuild drops less from what is required.
  ['write-drop-in.cjs', 70_000],
])('%s', (entry, limit) => {
  test.each(['esbuild', 'webpack', 'Rollup'])(`takes at most ${limit} bytes with %s`, async (name) => {
    const { dir, at, read } = sandbox()
    await BUNDLERS[name](path.join(packed, entry), 'esm', at('app.mjs'))
    const { code } = await transform(read('app.mjs'), { minify: true, format: 'esm' })
    fs.writeFileSync(at('app.mjs'), code)

    await node(dir, 'app.mjs', 'f')
    expect(read('f')).toBe('new')
    expect(Buffer.byteLength(code)).toBeLessThanOrEqual(limit)
  })
})
