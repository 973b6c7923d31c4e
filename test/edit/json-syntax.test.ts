import fc from 'fast-check'
import { parse } from 'jsonc-parser'
import { expect, test } from 'vitest'
import { verify } from '../../src/json/change.js'
import { Document } from '../../src/json/document.js'
import { parseJson } from '../../src/json/parse.js'
import { Wanted } from '../../src/json/value.js'
import { SEED, SOAK } from '../support/files.js'

const PIECES = [
  ...'{}[],:"\\/*-+.eE01 \t\n\r\0\f\u00a0\u2028\ufeff',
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

function oracle(text) {
  const errors = []
  const value = parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  return errors.length > 0 ? undefined : [value === undefined ? 'blank' : value]
}

test('the texts that are accepted, and their values, are those of jsonc-parser', () => {
  const property = fc.property(damaged, ([, text]) => {
    const expected = oracle(text)
    if (expected) expect([parseJson('f', text, 'blank')]).toEqual(expected)
    else expect(() => parseJson('f', text, 'blank')).toThrow(/^EJSONPARSE: 'f' line \d+, column \d+ /)
  })
  fc.assert(property, { seed: SEED, numRuns: 5000 * SOAK })
})

test('the final check passes a text only if it is valid and has the value asked for', () => {
  const property = fc.property(damaged, ([sample, text]) => {
    fc.pre(sample !== '')
    const document = new Document('f', sample)
    const check = () => verify(document, text, new Wanted(document, document.value, Infinity), false)
    if (JSON.stringify(oracle(text)) === JSON.stringify([document.value])) check()
    else expect(check).toThrow('EJSONEDIT')
  })
  fc.assert(property, { seed: SEED, numRuns: 5000 * SOAK })
})

test.each([
  ['{\r\n"a": 1\r\n"b": 2}', 'line 3, column 1 is not valid JSON: comma or } expected, not'],
  ['{\r a: 1}', 'line 2, column 2 is not valid JSON: key in double quotes expected, not "a".'],
  ['[NaN]', 'line 1, column 2 is not valid JSON: value expected, not "NaN".'],
  ['[1,\u00a02]', 'line 1, column 4 is not valid JSON: value expected, not U+00A0.'],
  ['["C:\\data"]', 'line 1, column 2 is not valid JSON: a string has a bad escape'],
  ['[1 /* open', 'line 1, column 4 is not valid JSON: a comment is never closed.'],
  ['{"a":', 'line 1, column 6 is not valid JSON: value expected, but the text ends.'],
])('%j is refused with its place and cause', (text, message) => {
  expect(() => parseJson('f', text, {})).toThrow(message)
})

test('a blank text gives a checked copy of the default', () => {
  const fallback = { list: [new Date(0)], gone: undefined }
  expect(parseJson('f', '// none\n', fallback)).toStrictEqual({ list: ['1970-01-01T00:00:00.000Z'] })
  expect(parseJson('f', 'null', fallback)).toBe(null)
  expect(() => parseJson('f', '', { n: Number.NaN })).toThrow('the value at ["n"]')
  expect(() => parseJson('f', '', undefined)).toThrow('is blank')
})
