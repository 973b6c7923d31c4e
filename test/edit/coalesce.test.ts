import fs from 'node:fs'
import { acquireLock, updateJson, updateText, writeFile } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { orStuck } from '../support/contenders.js'
import { failure, sandbox } from '../support/files.js'

const coalesce = true
const turn = () => new Promise(setImmediate)
const range = (length) => [...Array(length).keys()]
const reasons = async (calls) => (await Promise.allSettled(calls)).map(({ reason }) => reason?.name ?? 'done')

const add = (file, item, options = {}) =>
  updateJson(file, (list) => void list.push(item), { coalesce, ...options })
const append = (file, mark, options = {}) => updateText(file, (text) => text + mark, { coalesce, ...options })

test('callbacks run in call order, each on the result of the one before, async ones too', async () => {
  const { at, read, list } = sandbox({ json: '[]', text: '' })
  const slowly = (i, work) => (i % 3 ? work() : turn().then(work))
  await Promise.all(
    range(30).flatMap((i) => [
      updateJson(at('json'), (items) => slowly(i, () => [...items, i]), { coalesce }),
      updateText(at('text'), (text) => slowly(i, () => `${text}${i},`), { coalesce }),
    ]),
  )
  expect([JSON.parse(read('json')), read('text'), list()]).toEqual([
    range(30),
    `${range(30)},`,
    ['json', 'text'],
  ])
})

describe.each(['updateJson', 'updateText'])('%s', (update) => {
  test('200 calls share a commit or two, and each resolves only once its own is durable', async () => {
    const { file, contents } = sandbox({ f: '0' })
    const { renames, early, results } = await run(
      async ({ sf, fs, intercept }, file, update) => {
        let [renames, durable] = [0, 0]
        intercept((name, [fd, to]) => {
          if (name === 'rename' && to === file) renames++
          if (name === 'fsync' && fs.fstatSync(fd).isDirectory()) durable = Number(fs.readFileSync(file))
        })
        const early = []
        const increment = (value) => (update === 'updateJson' ? value + 1 : `${Number(value) + 1}`)
        const call = async (_, i) => {
          const result = await sf[update](file, increment, { coalesce: true })
          if (durable <= i) early.push(i)
          return result
        }
        const results = await Promise.all(Array.from({ length: 200 }, call))
        return { renames, early, results }
      },
      [file, update],
    )
    expect([contents(), early]).toEqual([{ f: '200' }, []])
    expect(renames).toBeLessThanOrEqual(2)
    expect(results).toEqual(
      Array(200).fill(expect.objectContaining({ path: file, changed: true, durable: true })),
    )
  })

  test('a commit that fails rejects every call that it held', async () => {
    const { file, contents } = sandbox({ f: '0' })
    const codes = await run(
      ({ sf, intercept, attempt }, file, update) => {
        intercept((name) => name === 'fsync' && 'EIO')
        const call = () => sf[update](file, (value) => value + 1, { coalesce: true })
        return Promise.all(Array.from({ length: 5 }, async () => (await attempt(call)).code))
      },
      [file, update],
    )
    expect([codes, contents()]).toEqual([Array(5).fill('EIO'), { f: '0' }])
  })
})

test('several processes lose no update', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const main = async ({ sf }, file) => {
    const increment = () => sf.updateJson(file, (n) => n + 1, { coalesce: true })
    for (let i = 0; i < 10; i++) await Promise.all(Array.from({ length: 10 }, increment))
    return 'done'
  }
  await Promise.all(range(3).map(() => run(main, [file])))
  expect(contents()).toEqual({ f: '300' })
})

describe('a call that fails does so alone, and leaves no trace', () => {
  const spoil = (list) => {
    list[0].spoiled = true
    list.push('spoiled')
  }

  test.each([
    ['it throws after changing the value', 'SyntaxError', (list) => JSON.parse(spoil(list))],
    [
      'it rejects after changing the value',
      'SyntaxError',
      (list) => turn().then(() => JSON.parse(spoil(list))),
    ],
    ['its result is not JSON', 'TypeError', (list) => void list.push(spoil(list), Number.NaN)],
    ['its result has a cycle', 'TypeError', (list) => void list.push(list)],
  ])('%s', async (_, name, callback) => {
    const { file, read } = sandbox({ f: '[{}]' })
    const bad = () => updateJson(file, callback, { coalesce })
    const calls = [bad(), add(file, 1), bad(), add(file, 2), bad()]
    expect(await reasons(calls)).toEqual([name, 'done', name, 'done', name])
    expect(JSON.parse(read('f'))).toEqual([{}, 1, 2])
  })

  test('it goes on changing the value after it has thrown', async () => {
    const { file, read } = sandbox({ f: '[{}]' })
    let kept
    const bad = (list) => {
      kept = list
      throw new RangeError()
    }
    const calls = [
      add(file, 1),
      updateJson(file, bad, { coalesce }),
      updateJson(file, () => spoil(kept), { coalesce }),
    ]
    expect([await reasons(calls), JSON.parse(read('f'))]).toEqual([
      ['done', 'RangeError', 'done'],
      [{}, 1],
    ])
  })

  test('its text is no string, or cannot be encoded', async () => {
    const { file, contents } = sandbox({ f: '' })
    const options = { coalesce, encoding: 'latin1' }
    const calls = [
      append(file, 'a', options),
      failure(updateText(file, () => undefined, options)),
      failure(append(file, '€', options)),
      append(file, 'b', options),
    ]
    expect(await Promise.all(calls)).toMatchObject([{}, { name: 'TypeError' }, { code: 'EILSEQ' }, {}])
    expect(contents()).toEqual({ f: 'ab' })
  })

  test('it is aborted while it waits', async () => {
    const { file, contents } = sandbox({ f: '' })
    const lock = await acquireLock(`${file}.lock`)
    const controller = new AbortController()
    const { signal } = controller
    const calls = [
      append(file, 'x', { signal }),
      append(file, 'a'),
      append(file, 'x', { signal }),
      append(file, 'b'),
    ]
    const outcomes = reasons(calls)
    controller.abort()
    await failure(calls[0])
    await lock.release()
    expect([await outcomes, contents()]).toEqual([['AbortError', 'done', 'AbortError', 'done'], { f: 'ab' }])
  })

  test('when all fail, the file is not touched, or created', async () => {
    const { file, at, list } = sandbox({ f: '[]' })
    const { ino } = fs.statSync(file)
    const bad = (path) => updateJson(path, () => JSON.parse(''), { coalesce, default: [] })
    expect(await reasons([file, file, at('new'), at('new')].map(bad))).toEqual(Array(4).fill('SyntaxError'))
    expect([fs.statSync(file).ino, list()]).toEqual([ino, ['f']])
  })
})

test('the file ends as it would have without coalescing', async () => {
  const text = '\ufeff{\r\n  // kept\r\n  "id": 12345678901234567890,\r\n  "n": 1.0,\r\n}\r\n'
  const { at, read } = sandbox({ together: text, apart: text })
  const changes = [
    (config) => void config.n++,
    (config) => ({ ...config, when: new Date(0), gone: undefined }),
    (config) => void Object.assign(config, { type: typeof config.when, keys: Object.keys(config).length }),
  ]
  await Promise.all(changes.map((change) => updateJson(at('together'), change, { coalesce })))
  for (const change of changes) await updateJson(at('apart'), change)
  expect(read('together')).toBe(read('apart'))
})

test('an object that one callback puts in is not changed by the next', async () => {
  const { file, read } = sandbox({ f: '[]' })
  const mine = { n: 0 }
  await Promise.all([
    add(file, 0),
    add(file, mine),
    updateJson(file, (list) => void list[1].n++, { coalesce }),
  ])
  expect([mine, JSON.parse(read('f'))]).toEqual([{ n: 0 }, [0, { n: 1 }]])
})

test('the default is the start for the first callback only, and is not changed', async () => {
  const { file, read } = sandbox()
  const options = { default: [] }
  await Promise.all(range(3).map((i) => add(file, i, options)))
  expect([JSON.parse(read('f')), options.default]).toEqual([[0, 1, 2], []])
})

test('calls keep their order around a write, a plain update and the other editor', async () => {
  const { file, read } = sandbox({ f: '[]' })
  await Promise.all([
    add(file, 'replaced'),
    add(file, 'replaced'),
    writeFile(file, '[0]'),
    add(file, 1),
    add(file, 2, { coalesce: false }),
    add(file, 3),
    updateText(file, (text) => text.replace(']', ',4]'), { coalesce }),
    add(file, 5),
  ])
  expect(JSON.parse(read('f'))).toEqual(range(6))
})

test("each call's own options count", async () => {
  const { file, contents } = sandbox({ f: '' })
  const committed = []
  await Promise.all([
    append(file, 'a', { durability: 'none' }),
    append(file, 'b', { durability: 'none' }),
    append(file, 'c').then(({ durable }) => expect(durable).toBe(true)),
    append(file, 'd', { backup: '~' }),
    ...[...'ef'].map((mark) => append(file, mark, { onCommit: () => committed.push(mark) })),
  ])
  expect([contents(), committed]).toEqual([{ f: 'abcdef', 'f~': 'abc' }, ['e', 'f']])
})

test('a call that a callback makes, and does not await, comes after those already queued', async () => {
  const { file, contents } = sandbox({ f: '' })
  let nested
  const nest = (text) => {
    nested = append(file, 'c')
    return `${text}a`
  }
  await Promise.all([updateText(file, nest, { coalesce }), append(file, 'b')])
  expect([await orStuck(nested), contents()]).toMatchObject([{ changed: true }, { f: 'abc' }])
})

test('one that it awaits meets the lock, and fails no other call', async () => {
  const { file, contents } = sandbox({ f: '' })
  const nesting = failure(updateText(file, () => append(file, 'x', { lock: { timeout: 50 } }), { coalesce }))
  const outcomes = await orStuck(Promise.all([nesting, append(file, 'a')]))
  expect([outcomes, contents()]).toMatchObject([[{ code: 'ELOCKED' }, { changed: true }], { f: 'a' }])
})
