// Numbers that a double cannot hold keep their digits, or the edit is refused.
import fs from 'node:fs'
import { inspect } from 'node:util'
import fc from 'fast-check'
import { updateJson, updateJsonSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { Document } from '../../src/json/document.js'
import { verify } from '../../src/json/json.js'
import { Numbers } from '../../src/json/numbers.js'
import { Wanted } from '../../src/json/value.js'
import { failure, SEED, SOAK, sandbox } from '../support/files.js'

const QUICK = { durability: 'none', lock: false }

/** Two numbers that are the same double. */
const TWINS = [
  ['1234567890123456789', '1234567890123456790'],
  ['9007199254740993', '9007199254740992'],
  ['0.10000000000000001', '0.1'],
  ['3.141592653589793238', '3.141592653589793239'],
  ['1e400', '2e400'],
  ['1e-400', '0'],
  ['-1e-400', '-0'],
]

const set = (more) => (value) => void Object.assign(value, more)

function edited(text, callback, options) {
  const { file, read } = sandbox({ f: text })
  updateJsonSync(file, callback, { ...QUICK, ...options })
  return read('f')
}

async function expectRefusal(text, callback) {
  const { file, contents } = sandbox({ f: text })
  const error = await failure(() => updateJson(file, callback, QUICK))
  expect(error).toMatchObject({ code: 'EJSONEDIT', message: expect.stringContaining('cannot be known') })
  expect(contents()).toEqual({ f: text })
}

describe.each(TWINS)('%s and %s', (a, b) => {
  const fill = (text) => text.replaceAll('A', a).replaceAll('B', b)
  const records = '[{"id":A,"n":"a"},{"id":B,"n":"b"}]'
  const both = '{"a":A,"b":B}'
  const withOn = (list) => list.map((each) => ({ ...each, on: 1 }))

  test.each([
    [records, (l) => l.reverse(), '[{"id":B,"n":"b"},{"id":A,"n":"a"}]'],
    [records, (l) => l.filter((x) => x.n === 'b'), '[{"id":B,"n":"b"}]'],
    [records, (l) => withOn(l.slice(1)), '[{"id":B,"n":"b","on":1}]'],
    [records, withOn, '[{"id":A,"n":"a","on":1},{"id":B,"n":"b","on":1}]'],
    [records, (l) => withOn(l.toReversed()), '[{"id":B,"n":"b","on":1},{"id":A,"n":"a","on":1}]'],
    [records, (l) => ({ last: l[1].id }), '{"last":B}'],
    ['[{"id":A},{"id":B}]', (l) => l.reverse(), '[{"id":B},{"id":A}]'],
    [both, (c) => (c.a = c.b), '{"a":B,"b":B}'],
    [both, set(JSON.parse(fill(both))), both],
    ['{"a":A}', () => JSON.parse(fill('{"a":A,"x":1}')), '{"a":A,"x":1}'],
    [both, (c) => ({ ...c, x: 1 }), '{"a":A,"b":B,"x":1}'],
    [both, (c) => delete c.a, '{"b":B}'],
    [both, (c) => void (delete c.a && Object.assign(c, { a: c.b })), '{"a":B,"b":B}'],
    ['[A,B]', (l) => l.push(1), '[A,B,1]'],
    ['[A,B]', (l) => [l[1]], '[B]'],
    ['{"x":[A],"y":[B]}', (c) => ({ x: c.y, y: c.x }), '{"x":[B],"y":[A]}'],
    ['{"a":A,"a":B}', (c) => ({ z: c.a }), '{"z":B}'],
    ['{"a":A}', (c) => ({ z: [c.a] }), '{"z":[A]}'],
    ['{"a":A}', (c) => ({ z: { toJSON: () => c.a } }), '{"z":A}'],
    ['[1,A,2]', (l) => l.slice(1).reverse(), '[2,A]'],
    ['A', (n) => [n], '[\n  A\n]'],
    [records, (l) => withOn(l).filter((x) => x.n === 'b'), '[{"id":B,"n":"b","on":1}]'],
    [records, (l) => withOn(l).reverse(), '[{"id":B,"n":"b","on":1},{"id":A,"n":"a","on":1}]'],
    [
      records,
      (l) => withOn(l.filter((x) => x.id !== 5)),
      '[{"id":A,"n":"a","on":1},{"id":B,"n":"b","on":1}]',
    ],
    [
      records,
      (l) => l.map((x) => ({ ...x, n: x.n === 'a' ? 'b' : 'a' })),
      '[{"id":A,"n":"b"},{"id":B,"n":"a"}]',
    ],
    [records, (l) => l.map((x) => ({ key: x.id })).reverse(), '[{"key":B},{"key":A}]'],
    [records, (l) => structuredClone(l).reverse(), '[{"id":B,"n":"b"},{"id":A,"n":"a"}]'],
    [records, (l) => structuredClone(l).slice(1), '[{"id":B,"n":"b"}]'],
    [
      records,
      (l) => structuredClone(l).map((x, at) => (at ? x : { ...x, n: 'c' })),
      '[{"id":A,"n":"c"},{"id":B,"n":"b"}]',
    ],
    [records, (l) => l.map((x) => Object.assign(x, { id: x.id ?? 0 })), records],
    ['[{"id":A},{"id":B}]', withOn, '[{"id":A,"on":1},{"id":B,"on":1}]'],
    ['[{"id":A},{"id":B}]', (l) => withOn(l).reverse(), '[{"id":B,"on":1},{"id":A,"on":1}]'],
    [both, () => JSON.parse(fill('{"a":A,"b":B,"x":1}')), '{"a":A,"b":B,"x":1}'],
    [both, ({ b: _, ...rest }) => rest, '{"a":A}'],
    ['{"ids":[A,B]}', (c) => ({ ids: [...c.ids, 7] }), '{"ids":[A,B,7]}'],
    ['[A,B]', (l) => (l.includes(7) ? l : [7, ...l]), '[7,A,B]'],
    ['[A,B]', (l) => l.toReversed(), '[B,A]'],
    ['[A,B]', (l) => l.map((id) => id), '[A,B]'],
    ['[A,B]', (l) => l.reverse(), '[B,A]'],
    ['[A,B]', (l) => l.shift(), '[B]'],
    ['[[A,"a"],[B,"b"]]', (l) => structuredClone(l).reverse(), '[[B,"b"],[A,"a"]]'],
    ['[A,B]', (l) => l.unshift(7), '[7,A,B]'],
    ['[A,B]', (l) => l.push(l.shift()), '[B,A]'],
    ['[A,B]', (l) => void l.splice(1, 0, 7), '[A,7,B]'],
    ['[A,B,7]', (l) => l.sort((x, y) => (y === 7) - (x === 7)), '[7,A,B]'],
    ['["z",A,B]', (l) => l.sort(), '[A,B,"z"]'],
  ])('%s keeps its digits through %s', (before, callback, after) => {
    expect(edited(fill(before), callback)).toBe(fill(after))
  })

  test('keep their digits when keys are reordered', () => {
    expect(edited(fill(both), (c) => ({ b: c.b, a: c.a }), { reorder: true })).toBe(fill('{"b":B,"a":A}'))
  })

  test.each([
    [records, (l) => l.map((x, at) => ({ ...x, id: l[1 - at].id }))],
    [both, (c) => ({ a: c.b, b: c.a })],
    [both, (c) => ({ ...c, a: c.b })],
    [both, (c) => void Object.assign(c, { b: c.a, a: c.b })],
    [records, (l) => l.with(1, { ...l[1], id: l[0].id })],
    [
      records,
      (l) =>
        structuredClone(l)
          .map((x) => ({ ...x, n: x.n.toUpperCase() }))
          .reverse(),
    ],
    [
      '[{"id":A,"rank":0},{"id":B,"rank":1}]',
      (l) => structuredClone(l).map((x) => ({ ...x, rank: 1 - x.rank })),
    ],
    [both, ({ a, ...rest }) => ({ ...rest, z: a })],
    ['[A,B]', (l) => void Object.assign(l, [l[1], l[0]])],
    ['[A,B]', (l) => l.filter((_, at) => at === 1)],
  ])('%s is refused for %s', (text, callback) => expectRefusal(fill(text), callback))

  test('are told apart by the final check', () => {
    const document = new Document('f', fill(both))
    const wanted = new Wanted(document, new Numbers(document), document.value, Infinity)
    verify(wanted, fill('{"b":B, "a":A}'), false)
    expect(() => verify(wanted, fill('{"a":B,"b":B}'), false)).toThrow('EJSONEDIT')
  })
})

describe("a callback's own number", () => {
  test.each([
    ['1e-400', 0],
    ['0.10000000000000001', 0.1],
    ['9007199254740993', 2 ** 53],
  ])('does not get the digits of %s', (literal, own) => {
    expect(edited(`{"a":${literal}}`, (c) => (c.b = own))).toBe(`{"a":${literal},"b":${own}}`)
    expect(edited(`[{"a":${literal}}]`, (l) => l.push({ a: own }))).toBe(`[{"a":${literal}},{"a":${own}}]`)
    expect(edited(`{"a":${literal}}`, () => ({ b: own }))).toBe(`{"b":${own}}`)
    expect(edited(`[5,${literal}]`, (l) => l.unshift(own))).toBe(`[${own},5,${literal}]`)
  })

  test('can stand beside a copy of a longer spelling', () => {
    const lr = '"lr":0.10000000000000001'
    expect(edited(`{${lr}}`, (c) => ({ ...c, decay: 0.1 }))).toBe(`{${lr},"decay":0.1}`)
    expect(edited(`{${lr}}`, (c) => ({ sub: { lr: 0.1 }, ...c }))).toBe(`{${lr},"sub":{"lr":0.1}}`)
    expect(edited(`{${lr},"b":0.1}`, (c) => ({ ...c, decay: 0.1 }))).toBe(`{${lr},"b":0.1,"decay":0.1}`)
    expect(edited('[5,0.10000000000000001]', (l) => [0.1, ...l])).toBe('[0.1,5,0.10000000000000001]')
  })

  test.each([
    ['{"a":1e-400}', (c) => (c.b = c.a)],
    ['{"a":9007199254740993}', (c) => ({ ...c, b: 2 ** 53 })],
    ['{"a":1e400}', set({ b: Infinity })],
    ['[{"id":1234567890123456789}]', (l) => l.push({ id: Number('1234567890123456790') })],
  ])('is refused where it may be a copy: %s %s', expectRefusal)

  test('can refer to an id from an earlier reading', () => {
    const text = '{"users":[{"id":1234567890123456789}]}'
    const current = JSON.parse(text).users[0].id
    expect(edited(text, set({ current }))).toBe(
      '{"users":[{"id":1234567890123456789}],"current":1234567890123456789}',
    )
  })
})

test.each(['1234567890123456789', '9007199254740993', '3.141592653589793238', '1e400'])(
  '%s can be copied',
  (literal) => {
    expect(edited(`{"a":${literal}}`, (c) => (c.b = c.a))).toBe(`{"a":${literal},"b":${literal}}`)
  },
)

test('an id that is read once can be stored many times', () => {
  const spread = ({ id }) => ({ ids: [id, id] })
  expect(edited('{"id":1234567890123456789}', spread)).toBe(
    '{"ids":[1234567890123456789,1234567890123456789]}',
  )
})

test('the callback sees, and prints, what JSON.parse gives', () => {
  const text = '{"a":1234567890123456789,"b":[1234567890123456790]}'
  let seen
  edited(text, (c) => {
    seen = [structuredClone(c), inspect(c)]
  })
  expect(seen).toEqual([JSON.parse(text), inspect(JSON.parse(text))])
})

test('among more ids than are watched, each keeps its digits and twins are still refused', async () => {
  const ids = Array.from({ length: 10_001 }, (_, at) => 1234567890123456789n + BigInt(at) * 1000n)
  expect(edited(`[${ids}]`, (l) => l.toReversed())).toBe(`[${ids.toReversed()}]`)
  await expectRefusal(`[${ids},${ids[0] + 1n}]`, (l) => l.filter((_, at) => at > 0))
})

test('any edit gives what it gives when the numbers are strings, or is refused', () => {
  const key = fc.constantFrom('a', 'b', 'c', '1')
  const { container } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...TWINS.slice(0, 5).flat(), '7', '8'),
      tie('container'),
    ),
    container: fc.oneof(fc.array(tie('value'), { maxLength: 4 }), fc.dictionary(key, tie('value'))),
  }))
  const steps = fc.array(fc.tuple(fc.nat(6), fc.nat(), fc.nat(), key, key), { minLength: 1, maxLength: 3 })

  // By the descriptors, as a read of a number is part of what is tested.
  const containers = (value) =>
    typeof value === 'object'
      ? [
          value,
          ...Object.values(Object.getOwnPropertyDescriptors(value)).flatMap((each) => containers(each.value)),
        ]
      : []
  function apply(root, [kind, one, other, ...keys]) {
    const all = containers(root)
    const [target, donor] = [all[one % all.length], all[other % all.length]]
    const [to, from] = [target, donor].map((each, at) =>
      Array.isArray(each) ? (one + at) % (each.length + 1) : keys[at],
    )
    const isScalar = (holder, at) => at in holder && typeof holder[at] !== 'object'
    if (kind === 0 && isScalar(donor, from)) target[to] = donor[from]
    if (kind === 1 && isScalar(donor, from) && isScalar(target, to))
      [target[to], donor[from]] = [donor[from], target[to]]
    if (kind === 2 && Array.isArray(target)) target.reverse()
    if (kind === 3) Array.isArray(target) ? target.splice(to, 1) : delete target[to]
    if (kind === 4 && Array.isArray(target)) target.unshift([])
    if (kind === 5) target[to] = structuredClone(donor)
    if (kind === 6 && !containers(donor).includes(target)) target[to] = donor
  }

  const { file, read } = sandbox()
  const outcomes = { kept: 0, refused: 0 }
  const property = fc.property(container, steps, fc.boolean(), (start, edits, reorder) => {
    const change = (value) => {
      // Clones are made last: within one, to put a number in its twin's place leaves no trace.
      for (const step of edits.toSorted(([a], [b]) => (a === 5) - (b === 5))) apply(value, step)
    }
    const wanted = JSON.parse(JSON.stringify(start))
    fs.writeFileSync(file, JSON.stringify(start).replace(/"([^"]+)"(?!:)(?=[,\]}])/g, '$1'))
    change(wanted)
    try {
      updateJsonSync(file, change, { ...QUICK, reorder })
    } catch (error) {
      expect(error.message).toContain('cannot be known')
      outcomes.refused++
      return
    }
    expect(JSON.parse(read('f').replace(/(?<=[:,[\s])-?\d[^,\]}\s]*/g, '"$&"'))).toEqual(wanted)
    outcomes.kept++
  })
  fc.assert(property, { seed: SEED, numRuns: 1500 * SOAK })
  expect(outcomes.kept).toBeGreaterThan(5 * outcomes.refused)
})
