import fs from 'node:fs'
import { updateJson, updateJsonSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { failure, sandbox } from '../support/files.js'

async function edited(text, callback, options) {
  const { file, read } = sandbox({ f: text })
  await updateJson(file, callback, options)
  return read('f')
}
const set = (more) => (value) => void Object.assign(value, more)
const remove = (key) => (value) => delete value[key]

describe('the smallest diff', () => {
  const literals = '"a": 1.0, "b": 1e3, "c": 12345678901234567890, "d": "\\u00e9", "e": 1e999, "f": -0'
  test.each([
    ['untouched literals', `{${literals}, "x": 1}`, set({ x: 2, a: 1 }), `{${literals}, "x": 2}`],
    [
      'the same from a copy',
      `{${literals}, "x": 1}`,
      (c) => ({ ...structuredClone(c), x: 2 }),
      `{${literals}, "x": 2}`,
    ],
    [
      'comments',
      '// top\n{ /* a */ "a": /* b */ 1 // c\n}\n// end',
      set({ a: 2 }),
      '// top\n{ /* a */ "a": /* b */ 2 // c\n}\n// end',
    ],
    [
      'a new key after a comment',
      '{\n\t"a": 1 // one\n\t// later\n}',
      set({ b: 2 }),
      '{\n\t"a": 1, // one\n\t"b": 2\n\t// later\n}',
    ],
    [
      'a trailing comma',
      '{\r\n    "a": 1,\r\n}\r\n',
      set({ b: { c: [1] } }),
      '{\r\n    "a": 1,\r\n    "b": {\r\n        "c": [\r\n            1\r\n        ]\r\n    },\r\n}\r\n',
    ],
    [
      'minified',
      '{"a":[1,2],"e":{}}',
      (c) => void [c.a.push(3), set({ f: [1, { g: 2 }] })(c.e)],
      '{"a":[1,2,3],"e":{"f":[1,{"g":2}]}}',
    ],
    ['one padded line', '{ "a": 1 }', set({ b: 2 }), '{ "a": 1, "b": 2 }'],
    ['a one-line array', '{\n  "a": ["x"]\n}', (c) => c.a.push('y'), '{\n  "a": ["x", "y"]\n}'],
    ['a replaced one-line array', '{\n  "a": [1, 2]\n}', set({ a: [3, 4, 5] }), '{\n  "a": [3, 4, 5]\n}'],
    [
      "a neighbour's one-line style",
      '[\n  { "id": 1 }\n]',
      (c) => c.push({ id: 2 }),
      '[\n  { "id": 1 },\n  { "id": 2 }\n]',
    ],
    ['an empty document', '{}\n', set({ a: 1 }), '{\n  "a": 1\n}\n'],
    [
      'comments of removed neighbours',
      '{\n  // one\n  "a": 1,/* two\n  */"b": 2\n}',
      () => ({}),
      '{\n  // one\n  /* two\n  */\n}',
    ],
    ['an empty object with a comment', '{\n  // none\n}', set({ a: 1 }), '{\n  // none\n  "a": 1\n}'],
    ['an empty object with a remark', '{ // none\n}', set({ a: 1 }), '{ // none\n  "a": 1\n}'],
    ['commas first', '{ "a": 1\n, "b": 2\n}', set({ c: 3 }), '{ "a": 1\n, "b": 2\n, "c": 3\n}'],
    [
      'removing a line',
      '{\n  "a": 1, // one\n\n  // part two\n  "b": 2, // two\n  "c": 3\n}',
      remove('b'),
      '{\n  "a": 1, // one\n\n  // part two\n  "c": 3\n}',
    ],
    ['removing the last', '{\n  "a": 1, // one\n  "b": 2\n}', remove('b'), '{\n  "a": 1 // one\n}'],
    ['removing the only one', '{\n  "a": 1\n}', set({ a: undefined }), '{}'],
    ['removing the first item', '[1.0, 2.0, 3.0]', (c) => c.shift(), '[2.0, 3.0]'],
    ['removing at a wrap', '[1, 2,\n 3, 4]', (c) => c.filter((n) => n !== 3), '[1, 2,\n 4]'],
    ['inserting first', '[1.0, 2.0]', (c) => c.unshift(0), '[0, 1.0, 2.0]'],
    [
      'inserting between',
      '[\n  1.0, // a\n  2.0 // b\n]',
      (c) => void c.splice(1, 0, 7),
      '[\n  1.0, // a\n  7,\n  2.0 // b\n]',
    ],
    [
      'sorting',
      '[\n  "b", // bee\n  // first\n  "a"\n]',
      (c) => c.sort(),
      '[\n  // first\n  "a",\n  "b" // bee\n]',
    ],
    ['equal items', '[0 /*a*/, 0 /*b*/, 0 /*c*/]', set({ 0: 1, 2: 2 }), '[1 /*a*/, 0 /*b*/, 2 /*c*/]'],
    [
      'changed copies',
      '[{"id":1,"n":1.0},{"id":2,"n":2.0}]',
      (c) => c.slice(1).map((each) => ({ ...each, x: 1 })),
      '[{"id":2,"n":2.0,"x":1}]',
    ],
    [
      'a moved object',
      '{\n  "a": {\n    "n": 1.0 // kept\n  }\n}',
      (c) => ({ b: { c: c.a } }),
      '{\n  "b": {\n    "c": {\n      "n": 1.0 // kept\n    }\n  }\n}',
    ],
    ['a moved long number', '{"a":12345678901234567890}', (c) => ({ b: c.a }), '{"b":12345678901234567890}'],
    ['key order', '{"b":1,"2":2,"1":3}', (c) => ({ z: 0, ...c }), '{"b":1,"2":2,"1":3,"z":0}'],
    ['duplicate keys', '{"a":1,"b":0,"a":2}', (c) => c.a++, '{"a":1,"b":0,"a":3}'],
    ['removing duplicate keys', '{"a":1,"b":0,"a":2}', remove('a'), '{"b":0}'],
    [
      '__proto__',
      '{"__proto__":{"x":1}}',
      (c) => void [Object.values(c)[0].x++, set({ y: c.x })(c)],
      '{"__proto__":{"x":2}}',
    ],
    ['toJSON', '{"a":0}', set({ a: new Date(0) }), '{"a":"1970-01-01T00:00:00.000Z"}'],
  ])('%s', async (_, before, callback, after) => {
    expect(await edited(before, callback)).toBe(after)
  })
})

describe.each([updateJson, updateJsonSync])('%o', (update) => {
  test.each([
    ['{\n  "a": 1\n  "b": 2\n}', 3, 3],
    ['{"a": 1', 1, 8],
    ["{'a': 1}", 1, 2],
    ['{} {}', 1, 4],
    ['[01]', 1, 3],
    ['[,]', 1, 2],
    ['/* open', 1, 1],
    ['["\\x"]', 1, 2],
  ])('%j is a syntax error, not an empty file', async (text, line, column) => {
    const { file, contents } = sandbox({ f: text })
    const error = await failure(() => update(file, () => ({}), { default: {} }))
    expect(error).toMatchObject({
      code: 'EJSONPARSE',
      message: expect.stringContaining(`line ${line}, column ${column}`),
    })
    expect(contents()).toEqual({ f: text })
  })

  test.each([
    [undefined, ''],
    [' \n', ''],
    ['// note\n', '// note\n'],
  ])('%j starts from a copy of default, and needs one', async (text, kept) => {
    const { file, contents } = sandbox(text === undefined ? {} : { f: text })
    expect((await failure(() => update(file, () => {}))).message).toContain('`default`')
    const options = { default: { n: 0 } }
    await update(file, (c) => c.n++, options)
    expect([contents(), options.default]).toEqual([{ f: `${kept}{\n  "n": 1\n}\n` }, { n: 0 }])
  })

  const cycle = {}
  cycle.self = cycle
  test.each([
    [Number.NaN],
    [Infinity],
    [() => {}],
    [Symbol('s')],
    [1n],
    [new Map()],
    [[undefined]],
    [Array(1)],
    [new Date('?')],
    [cycle],
  ])('%o cannot be stored', async (bad) => {
    const { file, contents } = sandbox({ f: '{"a":{}}' })
    expect((await failure(() => update(file, (c) => set({ b: bad })(c.a)))).message).toContain(
      'at ["a"]["b"]',
    )
    expect(contents()).toEqual({ f: '{"a":{}}' })
  })

  test('size and nesting have limits', async () => {
    const { file } = sandbox({ f: `${'['.repeat(500)}${']'.repeat(500)}` })
    const deepest = (list) => (list[0] ? deepest(list[0]) : list)
    await update(file, (c) => deepest(c).push(0))
    expect((await failure(() => update(file, (c) => [c]))).message).toContain('500 levels')
    fs.writeFileSync(file, '['.repeat(1_000_000))
    expect((await failure(() => update(file, () => {}))).message).toContain('500 levels')
    fs.truncateSync(file, 2 ** 36)
    expect((await failure(() => update(file, () => {}))).message).toMatch(/EFBIG.*maxBytes/)
  })
})

test('changing 10,000 keys in a 5 MB file keeps its layout', async () => {
  const value = Object.fromEntries(
    Array.from({ length: 50_000 }, (_, i) => [`key${i}`, { n: i, text: 'x'.repeat(60) }]),
  )
  const { file, read } = sandbox({ f: JSON.stringify(value, null, 2) })
  const change = (c) => {
    for (let i = 0; i < 50_000; i += 5)
      i % 2 ? delete c[`key${i}`] : Object.assign(c[`key${i}`], { n: -1, more: true })
  }
  await updateJson(file, change)
  change(value)
  expect(read('f') === JSON.stringify(value, null, 2)).toBe(true)
})

test('8 processes x 100 increments end at 800', async () => {
  const { file, contents } = sandbox()
  const count = async ({ sf }, file, update) => {
    for (let i = 0; i < 100; i++) await sf[update](file, (c) => c.count++, { default: { count: 0 } })
    return true
  }
  await Promise.all(
    Array.from({ length: 8 }, (_, i) => run(count, [file, i % 2 ? 'updateJson' : 'updateJsonSync'])),
  )
  expect(contents()).toEqual({ f: '{\n  "count": 800\n}\n' })
})
