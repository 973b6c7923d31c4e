import fs from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import { updateJsonSync } from 'shadowfile'
import { expect, test } from 'vitest'
import { SEED, SOAK, sandbox } from '../support/files.js'

const OPTIONS = { durability: 'none', lock: false }
const key = fc.constantFrom('a', 'b', 'c', '1', '', '__proto__', 'constructor', 'toJSON', 'é"')
const gap = fc
  .array(
    fc.constantFrom(
      ' ',
      ' ',
      '\n',
      '\n  ',
      '\r\n\t',
      '\r',
      '/* c, */',
      '/* c\n ] */',
      '// c }\n',
      ' // c\r\n',
    ),
    { maxLength: 3 },
  )
  .map((parts) => parts.join(''))
const literal = fc.constantFrom(
  '1',
  '1.0',
  '1e3',
  '-0',
  '12345678901234567890',
  '1e999',
  'null',
  'true',
  '"\\u00e9"',
  '"s"',
)
const padded = (text) => fc.tuple(gap, text, gap).map((parts) => parts.join(''))
const list = (open, member, close) =>
  fc
    .tuple(fc.array(member, { maxLength: 5 }), fc.boolean(), gap)
    .map(
      ([members, comma, end]) =>
        open + members.join(',') + (comma && members.length ? ',' : '') + end + close,
    )
const { container } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, literal, tie('container')),
  container: fc.oneof(
    list('[', padded(tie('value')), ']'),
    list(
      '{',
      fc
        .tuple(padded(key.map((each) => JSON.stringify(each))), padded(tie('value')))
        .map((pair) => pair.join(':')),
      '}',
    ),
  ),
}))
const edits = fc.array(
  fc.record({ kind: fc.nat(5), where: fc.nat(), at: fc.nat(6), key, value: fc.json({ maxDepth: 2 }) }),
  { maxLength: 5 },
)

/** An oracle that shares nothing with the package. */
function parse(text) {
  const strip = (input, pattern) =>
    input.replace(new RegExp(`("(?:[^"\\\\]|\\\\.)*")|${pattern}`, 'gs'), '$1')
  return JSON.parse(strip(strip(text, '/\\*.*?\\*/|//[^\\r\\n]*'), ',(?=\\s*[\\]}])'))
}

const containers = (value) =>
  typeof value === 'object' && value ? [value, ...Object.values(value).flatMap(containers)] : []

function apply(root, { kind, where, at, key, value }) {
  const all = containers(root)
  const [target, donor] = [all[where % all.length], all[at % all.length]]
  const item = kind === 5 && !containers(donor).includes(target) ? donor : JSON.parse(value)
  if (!Array.isArray(target)) {
    if (kind < 2) delete target[key]
    else
      Object.defineProperty(target, key, {
        value: item,
        enumerable: true,
        writable: true,
        configurable: true,
      })
  } else if (kind === 0) target.splice(at, 1)
  else if (kind === 1) target.reverse()
  else target.splice(at, kind % 2, item)
}

test('whatever the document and the edit, the text parses to exactly the value asked for', () => {
  const { file, read } = sandbox()
  const property = fc.property(padded(container), edits, fc.boolean(), (text, steps, onCopy) => {
    fs.writeFileSync(file, text)
    expect(
      updateJsonSync(
        file,
        (value) => (onCopy && !Array.isArray(value) ? structuredClone(value) : undefined),
        OPTIONS,
      ).changed,
    ).toBe(false)
    let wanted
    updateJsonSync(
      file,
      (value) => {
        expect(isDeepStrictEqual(value, parse(text))).toBe(true)
        wanted = onCopy && !Array.isArray(value) ? structuredClone(value) : value
        for (const step of steps) apply(wanted, step)
        return wanted
      },
      OPTIONS,
    )
    expect(isDeepStrictEqual(parse(read('f')), wanted)).toBe(true)
  })
  fc.assert(property, { seed: SEED, numRuns: 2000 * SOAK })
})

test('a file in the layout of JSON.stringify stays in it', () => {
  const { file, read } = sandbox()
  const indent = fc.constantFrom('', '  ', '    ', '\t')
  const property = fc.property(fc.json({ maxDepth: 3 }), edits, indent, (json, steps, indent) => {
    const format = (value) => JSON.stringify(value, null, indent)
    fs.writeFileSync(file, format({ first: 0, value: JSON.parse(json) }))
    updateJsonSync(
      file,
      (value) => {
        for (const step of steps) apply(value, step)
      },
      OPTIONS,
    )
    // Parsing moves integer keys to the front, so the lines are compared as a set.
    const lines = (text) => (indent ? text.replace(/,$/gm, '').split('\n') : [...text]).sort()
    expect(lines(read('f').replace(/-0\b(?!\.)/g, '0'))).toEqual(
      lines(format(JSON.parse(read('f'))).replace(/-0\b(?!\.)/g, '0')),
    )
  })
  fc.assert(property, { seed: SEED, numRuns: 1000 * SOAK })
})
