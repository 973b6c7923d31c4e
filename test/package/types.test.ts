import fs from 'node:fs'
import path from 'node:path'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { sandbox } from '../support/files.js'
import { extractRelease, RELEASES } from '../support/first-release.js'
import { bin, exec, install, ROOT } from './support.js'

const { tarball, packed, tools } = inject('installed')

test('publint finds nothing', async () => {
  expect((await exec(ROOT, bin(ROOT, 'publint'), 'run', tarball, '--strict')).stdout).toContain('All good')
})

test('arethetypeswrong finds nothing', async () => {
  expect((await exec(tools, bin(tools, 'attw'), tarball)).stdout).toContain('No problems found')
})

const SETUPS = {
  node10: '--module commonjs --moduleResolution node10 types.cts',
  node16: '--module node16 types.cts types.mts',
  bundler: '--module preserve --moduleResolution bundler types.cts types.mts',
  'node16, with global streams': '--module node16 types-global.mts',
  "node16, with the DOM's types": '--module node16 --lib es2022,dom types.mts types-global.mts',
  exactOptionalPropertyTypes: '--module node16 --exactOptionalPropertyTypes types.mts types-undefined.mts',
}

const ALL = Object.keys(SETUPS)

describe.each([
  ['5.4.5', '20.11.0', ['node10', 'node16', 'bundler']],
  ['5.4.5', '20.19.43', ALL],
  ['7.1.2', '26.6.12', ALL.filter((setup) => setup !== 'node10')],
])('TypeScript %s with @types/node %s', (typescript, types, setups) => {
  const dir = path.join(path.dirname(tarball), `typescript-${typescript}-${types}`)
  beforeAll(() => install(dir, tarball, `typescript@${typescript}`, `@types/node@${types}`))
  afterAll(() => fs.rmSync(dir, { recursive: true }))

  // With neither skipLibCheck nor the library that declares `Disposable`.
  test.each(setups)('compiles a consumer under %s', async (setup) => {
    const flags = `--noEmit --strict --target es2022 --lib es2022 ${SETUPS[setup]}`
    expect((await exec(dir, bin(dir, 'tsc'), ...flags.split(' '))).stdout).toBe('')
  })
})

test.for(RELEASES)('the typed consumers of release %s still compile', async (commit, context) => {
  const release = sandbox()
  extractRelease(context, commit, release.dir)
  const dir = path.join(packed, `release-${commit}`)
  fs.cpSync(release.at('test/package/consumer'), dir, { recursive: true })

  const files = fs.readdirSync(dir).filter((name) => /^types.*ts$/.test(name))
  const flags = '--noEmit --strict --target es2022 --lib es2022 --module nodenext --types node'.split(' ')
  const types = ['--typeRoots', path.join(ROOT, 'node_modules/@types')]
  expect(files).toContain('types.mts')
  expect((await exec(dir, bin(ROOT, 'tsc'), ...flags, ...types, ...files)).stdout).toBe('')
})
