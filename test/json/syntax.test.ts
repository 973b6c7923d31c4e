import fs from 'node:fs'
import { inspect } from 'node:util'
import fc from 'fast-check'
import { parse } from 'jsonc-parser'
import { readJsonSync, updateJsonSync } from 'shadowfile'
import { expect, test } from 'vitest'
import { Document } from '../../src/json/document.js'
import { verify } from '../../src/json/json.js'
import { Numbers } from '../../src/json/numbers.js'
import { Wanted } from '../../src/json/value.js'
import { failure, SEED, SOAK, sandbox } from '../support/files.js'

const PIECES = [
  ...'{}[],:"\\/*-+.eE01 \t\n\r\x01\f\u00a0\u2028\ufeff',
  ...['//', '/*', '*/', '/**/', '// c\n', 'true', 'null', '"a"', '"a":1,', '\\u00e9', '\\u12', '\\n'],
]
const SAMPLES = [
  '{"a":[1,-0.5e+3,"s"],"b":{"c":null},}',
  '// c\n[true, /* c */ false, {}, [], "\\"",]',
  '10',
  '',
]

/** A valid text, and the same with a few pieces put in or cut out. */
const damaged = fc
  .tuple(
    fc.constantFrom(...SAMPLES),
    fc.array(fc.tuple(fc.nat(50), fc.nat(2), fc.constantFrom('', ...PIECES)), { maxLength: 2 }),
  )
  .map(([sample, cuts]) => [
    sample,
    cuts.reduce((text, [at, length, piece]) => text.slice(0, at) + piece + text.slice(at + length), sample),
  ])

/** Gives a function that reads a text through a file. */
function reader() {
  const { file } = sandbox()
  return (text, fallback) => {
    fs.writeFileSync(file, text)
    return readJsonSync(file, { default: fallback })
  }
}

function oracle(text) {
  const errors = []
  const value = parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  return errors.length > 0 ? undefined : [value === undefined ? 'blank' : value]
}

test('the texts that are accepted, and their values, are those of jsonc-parser', () => {
  const read = reader()
  const property = fc.property(damaged, ([, text]) => {
    // A file may start with a byte-order mark.
    const expected = oracle(text.replace(/^\ufeff/, ''))
    if (expected) expect([read(text, 'blank')]).toEqual(expected)
    else expect(() => read(text, 'blank')).toThrow(/^EJSONPARSE: '.*' line \d+, column \d+ /)
  })
  fc.assert(property, { seed: SEED, numRuns: 5000 * SOAK })
})

test('the final check passes a text only if it is valid and has the value asked for', () => {
  const property = fc.property(damaged, ([sample, text]) => {
    fc.pre(sample !== '')
    const document = new Document('f', sample)
    const check = () =>
      verify(new Wanted(document, new Numbers(document), document.value, Infinity), text, false)
    if (JSON.stringify(oracle(text)) === JSON.stringify([document.value])) check()
    else expect(check).toThrow('EJSONEDIT')
  })
  fc.assert(property, { seed: SEED, numRuns: 5000 * SOAK })
})

test.each([
  ['{\r\n"a": 1\r\n"b": 2}', 'line 3, column 1 is not valid JSON: comma or } expected.'],
  ['{\r a: 1}', 'line 2, column 2 is not valid JSON: key in double quotes expected.'],
  ['[NaN]', 'line 1, column 2 is not valid JSON: value expected.'],
  ['[1,\u00a02]', 'line 1, column 4 is not valid JSON: value expected, not an invisible character.'],
  ['["C:\\data"]', 'line 1, column 2 is not valid JSON: value expected, but a string has a bad escape'],
  ['[1 /* open', 'line 1, column 4 is not valid JSON: */ expected: a comment is never closed.'],
  ['{"a":', 'line 1, column 6 is not valid JSON: value expected, but the text ends.'],
])('%j is refused with its place and cause', (text, message) => {
  expect(() => reader()(text, {})).toThrow(message)
})

test('a blank text gives a checked copy of the default', () => {
  const read = reader()
  const fallback = { list: [new Date(0)], gone: undefined }
  expect(read('// none\n', fallback)).toStrictEqual({ list: ['1970-01-01T00:00:00.000Z'] })
  expect(read('null', fallback)).toBe(null)
  expect(() => read('', { n: Number.NaN })).toThrow('the value at ["n"]')
  expect(() => read('', undefined)).toThrow('is blank')
})

const cycle = { token: 'sk_live' }
cycle.self = cycle

test.each([
  ['{"token": sk_live_123}', () => {}],
  ['{sk_live: 1}', () => {}],
  ['["sk_live" "sk_live"]', () => {}],
  ['["sk_live\\x"]', () => {}],
  ['{} sk_live', () => {}],
  ['{"token":"sk_live"}', (c) => ({ ...c, map: new Map([['token', c.token]]) })],
  ['{}', () => cycle],
  ['["sk_live"]', (l) => l.splice(0, 1)],
  ['[4111111111111111111,4111111111111111112]', (l) => l.filter((_, at) => at === 1)],
])('the error for %s and %s shows no value', async (text, callback) => {
  const { file } = sandbox({ f: text })
  const error = await failure(() => updateJsonSync(file, callback))
  expect(error.message).toContain(file)
  // The name of this file of Node's, in a frame of the stack, would match.
  const shown = inspect(error, { showHidden: true, depth: 9 }).replaceAll(
    'node:internal/process/task_queues',
    '',
  )
  expect(shown).not.toMatch(/sk_|411111/)
})
