import fs from 'node:fs'
import path from 'node:path'
import fc from 'fast-check'
import { inspectLock, rewriteLines, updateJson, withLockSync } from 'shadowfile'
import { expect, test } from 'vitest'
import { formatJournal, parseJournal } from '../../src/journal/format.js'
import { hash, parseShadowName, shadowName } from '../../src/sys/names.js'
import { SEED, SOAK, sandbox } from '../support/files.js'
import STORED from '../transaction/version-1.json' with { type: 'json' }
import { filesIn, NEW, OLD } from './transfer.js'

const RUNS = { seed: SEED, numRuns: 1000 * SOAK }
const bytes = fc.uint8Array({ maxLength: 40 }).map(Buffer.from)
const RECORD = {
  version: 1,
  token: 't',
  fence: '0123456789ab',
  pid: 1,
  start: 1,
  host: 'h',
  boot: 'b',
  pidNamespace: 1,
  thread: { pid: 1 },
  since: '2026-01-01T00:00:00Z',
  stale: 1,
}

test('any bytes at a lock path give a verdict or ENOTLOCK', async () => {
  const { file } = sandbox()
  const text = `1\n${JSON.stringify(RECORD)}\n{"job":{"pid":1}}\n`
  const spliced = fc
    .tuple(fc.nat(text.length), fc.nat(20), bytes)
    .map(([at, cut, more]) =>
      Buffer.concat([Buffer.from(text.slice(0, at)), more, Buffer.from(text.slice(at + cut))]),
    )
  const mistyped = fc
    .tuple(fc.constantFrom(...Object.keys(RECORD)), fc.jsonValue(), fc.json())
    .map(
      ([key, value, note]) => `1\n${JSON.stringify({ ...RECORD, [key]: value })}\n{"job":${note}}\n${note}`,
    )
  const outcomes = new Set()
  const property = fc.asyncProperty(fc.oneof(bytes, spliced, mistyped), async (content) => {
    fs.writeFileSync(file, content)
    fs.utimesSync(file, 1, 1)
    outcomes.add(
      await inspectLock(file).then(
        ({ state }) => state,
        ({ code }) => code,
      ),
    )
  })
  await fc.assert(property, RUNS)
  expect([...outcomes].sort()).toEqual(['ENOTLOCK', 'held', 'stale'])
})

test("any target gives a short shadow name that reads back, and no other name is taken for a shadow's", () => {
  const name = fc.string({ unit: 'binary', maxLength: 300, size: 'max' })
  const property = fc.property(name, fc.boolean(), (stem, nested) => {
    const shadow = shadowName(nested ? shadowName(stem) : stem, '0123456789ab')
    expect(parseShadowName(shadow)).toMatchObject({ pid: process.pid, fence: '0123456789ab' })
    expect([Buffer.byteLength(shadow) <= 143, shadow.isWellFormed()]).toEqual([true, true])
    expect([stem, `.${stem}.shadow`, `${shadow}\n`, `x${shadow}`].filter(parseShadowName)).toEqual([])
  })
  fc.assert(property, RUNS)
})

test('a shadow name of format version 1 is read', () => {
  expect(
    parseShadowName('.a.json.v1-4049c22c-5b206ab8-4026531836-4242-9001-0-494e34a9ce599b4f.shadow'),
  ).toEqual({
    host: '4049c22c',
    boot: '5b206ab8',
    pidNamespace: 4026531836,
    pid: 4242,
    start: 9001,
    fence: '0',
  })
})

test('any names come through a journal', () => {
  const name = fc.string({ unit: 'binary', minLength: 1 }).filter((text) => !/[/\0]|^\.\.?$/.test(text))
  const stamp = fc.option(fc.record({ size: fc.nat(), mtime: fc.double({ min: 0, max: 2e12, noNaN: true }) }))
  const file = fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => `/${names.join('/')}`)
  const entries = fc.array(fc.record({ path: file, before: stamp, after: stamp }))

  const property = fc.property(file, entries, (home, entries) => {
    const journal = { id: '0123456789abcdef', entries }
    expect(parseJournal(`${home}/journal`, formatJournal(home, journal))).toEqual(journal)
  })
  fc.assert(property, RUNS)
})

const RECORDS = Object.keys(STORED).filter((name) => /pointer|commit/.test(name))

/** Recovers the stored transaction, with other content in one of its files. */
function recoverWith(root, name, content) {
  const dir = `${root}/in/here`
  fs.rmSync(dir, { recursive: true, force: true })
  for (const [each, text] of Object.entries({ ...STORED, [name]: content })) {
    fs.mkdirSync(text === null ? `${dir}/${each}` : path.dirname(`${dir}/${each}`), { recursive: true })
    if (text !== null) fs.writeFileSync(`${dir}/${each}`, text)
  }

  let error
  try {
    withLockSync(`${dir}/a.lock`, () => {})
  } catch (caught) {
    error = caught
  }

  const missing = Object.keys(STORED).filter((each) => !fs.existsSync(`${dir}/${each}`))
  return { code: error?.code, path: error && path.relative(dir, error.path), files: filesIn(dir), missing }
}

test('any damage to a journal or a pointer is EJOURNAL, and nothing is changed or deleted', () => {
  const { dir } = sandbox()

  const property = fc.property(
    fc.constantFrom(...RECORDS),
    fc.nat(),
    fc.nat(20),
    bytes,
    (name, at, cut, more) => {
      const whole = Buffer.from(STORED[name])
      const start = at % whole.length
      const damaged = Buffer.concat([whole.subarray(0, start), more, whole.subarray(start + cut)])
      fc.pre(!damaged.equals(whole))

      expect(recoverWith(dir, name, damaged)).toEqual({
        code: 'EJOURNAL',
        path: name,
        files: OLD,
        missing: [],
      })
    },
  )
  fc.assert(property, RUNS)
})

test('any value in a field, under a right checksum, is refused clearly or gives only staged versions', () => {
  const { dir, at, read } = sandbox({ bystander: 'C' })
  const paths = ['.', '..', '/', 'a', 'a/x', 'sub', '../../bystander', at('bystander'), 'x'.repeat(300), '\0']
  const value = fc.oneof(fc.jsonValue(), fc.constantFrom(...paths))
  const placesIn = (parent) =>
    Object.entries(parent).flatMap(([key, child]) => [
      [parent, key],
      ...(Object(child) === child ? placesIn(child) : []),
    ])
  const outcomes = new Set()

  const property = fc.property(fc.constantFrom(...RECORDS), fc.nat(), value, (name, choice, value) => {
    const fields = JSON.parse(STORED[name].split('\n')[0])
    const places = placesIn(fields)
    const [parent, key] = places[choice % places.length]
    parent[key] = value

    const line = JSON.stringify(fields)
    const { code, files, missing } = recoverWith(dir, name, `${line}\n${hash(line)}\n`)
    if (code === 'EJOURNAL') expect([files, missing]).toEqual([OLD, []])
    for (const [file, text] of Object.entries(files)) expect([OLD[file], NEW[file]]).toContain(text)

    expect(read('bystander')).toBe('C')
    outcomes.add(code ?? 'done')
  })
  fc.assert(property, RUNS)
  expect([...outcomes].sort()).toEqual(['ECONFLICT', 'EJOURNAL', 'done'])
})

test.each([
  ['rewriteLines', (file, options) => rewriteLines(file, (line) => line, options), ['EILSEQ']],
  ['updateJson', (file, options) => updateJson(file, () => {}, options), ['EILSEQ', 'EJSONPARSE']],
])('any bytes come through an identity %s, or are refused clearly', async (_, edit, refusals) => {
  const { file } = sandbox()
  const piece = fc.oneof(
    fc
      .constantFrom(...'0a 0d 00 0a00 fffe feff efbbbf c3a9 3dd8 5b 5d 31 2c 22 2f2a'.split(' '))
      .map((hex) => Buffer.from(hex, 'hex')),
    fc.uint8Array({ maxLength: 1 }),
  )
  const outcomes = new Set()
  const property = fc.asyncProperty(
    fc.array(piece).map((pieces) => Buffer.concat(pieces)),
    fc.constantFrom(undefined, 'latin1', 'utf16le'),
    async (content, encoding) => {
      fs.writeFileSync(file, content)
      outcomes.add(
        await edit(file, { encoding, durability: 'none', skipIfUnchanged: false }).then(
          () => 'written',
          ({ code }) => code,
        ),
      )
      expect(fs.readFileSync(file)).toEqual(content)
    },
  )
  await fc.assert(property, RUNS)
  expect([...outcomes].sort()).toEqual([...refusals, 'written'])
})
