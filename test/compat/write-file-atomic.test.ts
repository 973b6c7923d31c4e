import fs from 'node:fs'
import { createRequire } from 'node:module'
import ours from 'shadowfile/write-file-atomic'
import { describe, expect, test } from 'vitest'
import theirs from 'write-file-atomic'
import { NOBODY, run, ulimit } from '../support/child.js'
import { modeOf, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const FORMS = {
  promise: (write, ...args) => write(...args),
  callback: (write, file, data, options) =>
    new Promise((resolve, reject) =>
      write(file, data, ...(options ? [options] : []), (error) => (error ? reject(error) : resolve(error))),
    ),
  sync: async (write, ...args) => write.sync(...args),
}
const TARGETS = {
  missing: () => {},
  'read-only': (file) => fs.writeFileSync(file, 'old', { mode: 0o440 }),
  "another user's": (file) => [fs.writeFileSync(file, 'old'), process.getuid() || fs.chownSync(file, 12, 34)],
  symlink: (file) => [
    fs.writeFileSync(`${file}-real`, 'old', { mode: 0o600 }),
    fs.symlinkSync('f-real', file),
  ],
  directory: (file) => fs.mkdirSync(file),
}
const DATA = [
  'é',
  '',
  Buffer.from([0, 255]),
  Uint8Array.of(1, 2),
  42,
  false,
  null,
  undefined,
  {},
  ['a', 'b'],
  { toString: () => 'mine' },
]
const OPTIONS = [
  'latin1',
  'hex',
  { encoding: 'base64' },
  { encoding: null },
  { encoding: 'nonsense' },
  { fsync: false },
  { mode: 0o666 },
  { mode: '640' },
  { mode: 0 },
  { chown: false },
  { chown: { uid: 56, gid: 78 } },
  { unknown: 1 },
]

async function observe(form, write, prepare, data, options) {
  const { file, at, list } = sandbox()
  prepare(file)
  // The real package writes into the options that it is given.
  const outcome = await FORMS[form](write, file, data, structuredClone(options)).catch(({ code }) => code)
  const files = list().map((name) => {
    const stats = fs.lstatSync(at(name))
    const readable = stats.isFile() && stats.mode & 0o400
    return [name, stats.mode, stats.uid, stats.gid, readable ? fs.readFileSync(at(name), 'hex') : null]
  })
  return { outcome, files }
}

describe.each(Object.keys(FORMS))('the %s form', (form) => {
  test.each(Object.keys(TARGETS))('leaves what the real package leaves, for a %s target', async (target) => {
    for (const args of [...DATA.map((data) => [data]), ...OPTIONS.map((options) => ['c0de', options])]) {
      const expected = await observe(form, theirs, TARGETS[target], ...args)
      expect(await observe(form, ours, TARGETS[target], ...args), JSON.stringify(args)).toEqual(expected)
    }
  })

  test('tells tmpfileCreated of an existing, empty file, and fails if that throws', async () => {
    for (const write of [theirs, ours]) {
      const { file, contents } = sandbox()
      const sizes = []
      await FORMS[form](write, file, 'new', { tmpfileCreated: (name) => sizes.push(fs.statSync(name).size) })
      await expect(
        FORMS[form](write, file, 'lost', { tmpfileCreated: () => JSON.parse('') }),
      ).rejects.toThrow(SyntaxError)
      expect([sizes, contents()]).toEqual([[0], { f: 'new' }])
    }
  })

  test('differs where the real package loses bytes or a symlink', async () => {
    const dangling = (file) => fs.symlinkSync('real', file)
    const left = async (write) =>
      (await observe(form, write, dangling, Uint16Array.of(0x0101, 0x0202))).files.map((each) => [
        each[0],
        each[4],
      ])
    expect(await left(theirs)).toEqual([['f', '0101']])
    expect(await left(ours)).toEqual([
      ['f', null],
      ['real', '01010202'],
    ])
  })
})

test('differs where the real package publishes a truncated file', async () => {
  const { at, read } = sandbox({ theirs: 'old', ours: 'old' })
  const write = ({ require, attempt }, name, file) => {
    process.on('SIGXFSZ', () => {})
    return attempt(() => require(name)(file, 'x'.repeat(100_000)))
  }
  expect(await run(write, ['write-file-atomic', at('theirs')], { prefix: ulimit('-f 1') })).toEqual({})
  expect(
    (await run(write, ['shadowfile/write-file-atomic', at('ours')], { prefix: ulimit('-f 1') })).code,
  ).toBe('EFBIG')
  expect([read('theirs').length <= 1024, read('theirs')[0], read('ours')]).toEqual([true, 'x', 'old'])
})

test('mode: false gives the mode of a new file', async () => {
  const { file, at } = sandbox({ plain: '' })
  fs.writeFileSync(file, '', { mode: 0o600 })
  await ours(file, 'x', { mode: false })
  expect(modeOf(file)).toBe(modeOf(at('plain')))
})

test('for an ordinary user, a read-only file is replaced and a refused chown is passed over', async (context) => {
  needs(context, 'root')
  const { dir, at, contents } = sandbox({ theirs: 'old', ours: 'old' })
  fs.chmodSync(dir, 0o777)
  const files = [at('theirs'), at('ours')]
  for (const file of files) {
    fs.chownSync(file, NOBODY, NOBODY)
    fs.chmodSync(file, 0o440)
  }
  await run(
    async ({ require, becomeNobody }, dir) => {
      const both = { theirs: require('write-file-atomic'), ours: require('shadowfile/write-file-atomic') }
      await becomeNobody()
      for (const [name, write] of Object.entries(both))
        await write(`${dir}/${name}`, 'new', { chown: { uid: 0, gid: 0 } })
      return true
    },
    [dir],
  )
  expect(contents()).toEqual({ theirs: 'new', ours: 'new' })
  expect(files.map(modeOf)).toEqual([0o440, 0o440])
})

test('require gives the function, and its writes land in call order', async () => {
  const { file, read } = sandbox()
  const required = createRequire(import.meta.url)('shadowfile/write-file-atomic')
  await Promise.all(Array.from({ length: 20 }, (_, i) => required(file, `${i}`.repeat(20 - i))))
  expect([read('f'), typeof required.sync]).toEqual(['19', 'function'])
})
