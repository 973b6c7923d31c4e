import { updateJsonSync } from 'shadowfile'
import { expect, test } from 'vitest'
import { sandbox } from '../support/files.js'

function edited(text, callback, reorder) {
  const { file, read } = sandbox({ f: text })
  updateJsonSync(file, callback, { durability: 'none', reorder })
  return read('f')
}
const sorted = (object) => Object.fromEntries(Object.entries(object).sort(([a], [b]) => (a < b ? -1 : 1)))

test.each([
  [
    'comments and spellings travel with their members',
    '{\n  // bee\n  "b": 1.0, // one\n  "\\u0061": [ 1e3 ] /* two */\n}',
    sorted,
    '{\n  "\\u0061": [ 1e3 ], /* two */\n  // bee\n  "b": 1.0 // one\n}',
  ],
  ['one line', '{ "c": 1, "b": 2, "a": 3 }', sorted, '{ "a": 3, "b": 2, "c": 1 }'],
  [
    'a trailing comma and CRLF',
    '{\r\n\t"b": 1,\r\n\t"a": 2,\r\n}',
    sorted,
    '{\r\n\t"a": 2,\r\n\t"b": 1,\r\n}',
  ],
  [
    'a new key goes first',
    '{\n  "exports": {\n    "import": "./a.js" // esm\n  }\n}',
    (c) => (c.exports = { types: './a.d.ts', ...c.exports }),
    '{\n  "exports": {\n    "types": "./a.d.ts",\n    "import": "./a.js" // esm\n  }\n}',
  ],
  [
    'a key that is deleted and set goes last',
    '{"a":1,"b":2}',
    (c) => delete c.a && Object.assign(c, { a: 1 }),
    '{"b":2,"a":1}',
  ],
  [
    'inside arrays',
    '[{"b":1,"a":2.0},{"a":3,"b":4}]',
    (l) => l.map(sorted),
    '[{"a":2.0,"b":1},{"a":3,"b":4}]',
  ],
  ['an object that also moves', '{"x":{"b":1,"a":2}}', (c) => ({ y: sorted(c.x) }), '{"y":{"a":2,"b":1}}'],
  ['whole-number keys stay put', '{"b":1,"404":2,"200":3,"a":4}', sorted, '{"a":4,"404":2,"200":3,"b":1}'],
  ['a new whole-number key goes last', '{"b":1,"9":2}', (c) => (c[1] = 3), '{"b":1,"9":2,"1":3}'],
  [
    'keys that only look whole move',
    '{"4294967295":1,"01":2,"-1":3}',
    sorted,
    '{"-1":3,"01":2,"4294967295":1}',
  ],
  ['a repeated key keeps its last value', '{"b":1,"a":2,"b":3}', sorted, '{"a":2,"b":1,"b":3}'],
  [
    'an order that is not changed',
    '{"b":1,"2":0,"a":2,"1":0,"b":3}',
    (c) => c.a++,
    '{"b":1,"2":0,"a":3,"1":0,"b":3}',
  ],
  ['__proto__', '{"b":1,"__proto__":2}', sorted, '{"__proto__":2,"b":1}'],
])('reorder: %s', (_, before, callback, after) => {
  expect(edited(before, callback, true)).toBe(after)
})

test.each([undefined, false])("with reorder %s the file's order stays", (reorder) => {
  expect(edited('{"b":1,"a":2}', (c) => sorted({ ...c, A: 3 }), reorder)).toBe('{"b":1,"a":2,"A":3}')
})

test('reorder must be a boolean', () => {
  expect(() => edited('{}', () => {}, 'yes')).toThrow("option 'reorder' must be true or false")
})
