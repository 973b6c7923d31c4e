// Large documents, in a process whose heap is too small for a node per value.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { updateJson } from 'shadowfile'
import { expect, test } from 'vitest'
import { failure, ROOT, sandbox } from '../support/files.js'

const COUNT = 150_000
const list = (item) => Array.from({ length: COUNT }, (_, at) => item(at))
const nested = (depth, inside) => (depth === 0 ? inside : [depth, nested(depth - 1, inside)])

const EDIT = `
  import { updateJsonSync } from 'shadowfile'
  updateJsonSync(process.argv[1], eval(process.argv[2]), { durability: 'none', reorder: true })`

test.each([
  ['one of many pairs', () => list((at) => [at % 10, 2]), (l) => l[100_000][0]++],
  ['every pair', () => list((at) => [at % 10, 2]), (l) => l.map(([a, b]) => [a + 10, b])],
  ['reversed pairs', () => list((at) => [at, 2]), (l) => l.reverse()],
  ['reversed numbers', () => list((at) => at % 7), (l) => l.reverse()],
  ['a large insertion', () => list((at) => at), (l) => l.flatMap((n) => [n, { n }])],
  [
    'reversed keys',
    () => Object.fromEntries(list((at) => [`k${at}`, at])),
    (c) => Object.fromEntries(Object.entries(c).reverse()),
  ],
  [
    'a copy of deep nesting',
    () =>
      nested(
        490,
        list((at) => at),
      ),
    (l) => JSON.parse(JSON.stringify(l).replace(',99999,', ',')),
  ],
])('%s', async (_, make, callback) => {
  const value = make()
  const { file, read } = sandbox({ f: JSON.stringify(value) })
  const args = ['--max-old-space-size=128', '--input-type=module', '-e', EDIT, file, String(callback)]
  await promisify(execFile)(process.execPath, args, { cwd: ROOT })

  const returned = callback(value)
  expect(read('f') === JSON.stringify(typeof returned === 'object' ? returned : value)).toBe(true)
})

test('many moved and frozen objects keep their comments', async () => {
  const text = (order) => `[${order.map((n) => `{"n":0/*${n}*/},[${n}.0]`).join()}]`
  const order = [...Array(40).keys()]
  const { file, read } = sandbox({ f: text(order) })
  await updateJson(file, (l) => order.toReversed().flatMap((n) => [Object.freeze(l[2 * n]), l[2 * n + 1]]))
  expect(read('f')).toBe(text(order.toReversed()))
})

test('a result that would be far over the limit is refused', async () => {
  const { file, contents } = sandbox({ f: '{}' })
  const error = await failure(() => updateJson(file, (c) => (c.list = Array(10_000).fill('x'.repeat(1e6)))))
  expect([error.code, contents()]).toEqual(['EFBIG', { f: '{}' }])
})
