import { AsyncResource } from 'node:async_hooks'
import fs from 'node:fs'
import {
  acquireLock,
  rewrite,
  rewriteLines,
  updateJson,
  updateText,
  updateTextSync,
  withLock,
  writeFile,
  writeFileSync,
} from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { NESTED_MS } from '../../src/order/queue.js'
import { orStuck } from '../support/contenders.js'
import { failure, sandbox } from '../support/files.js'

async function after(meanwhile, result) {
  await meanwhile?.()
  return result
}

/** Each adds `mark` to a file of one line, and awaits `meanwhile` in its callback. */
const EDITS = {
  rewriteLines: (file, mark, options, meanwhile) =>
    rewriteLines(file, (line) => after(meanwhile, line + mark), options),
  rewrite: (file, mark, options, meanwhile) =>
    rewrite(
      file,
      async function* (lines) {
        await meanwhile?.()
        for await (const line of lines) yield line + mark
      },
      options,
    ),
  updateText: (file, mark, options, meanwhile) =>
    updateText(file, (text) => after(meanwhile, text + mark), options),
  updateJson: (file, mark, options, meanwhile) =>
    updateJson(file, (number) => after(meanwhile, Number(number + mark)), options),
}
const ASYNC = {
  ...EDITS,
  writeFile: (file, mark, options) => writeFile(file, mark, { flag: 'a', ...options }),
}
const BLOCKING = {
  updateTextSync: (file, mark, options) => updateTextSync(file, (text) => text + mark, options),
  writeFileSync: (file, mark, options) => writeFileSync(file, mark, { flag: 'a', ...options }),
}

describe('calls for one file take turns in call order, and all succeed', () => {
  test('two line edits that each change their own line', async () => {
    const { file, read } = sandbox()
    const set = (key) => rewriteLines(file, (line) => line.replace(`${key}=1`, `${key}=2`))
    for (let round = 0; round < 20; round++) {
      fs.writeFileSync(file, 'A=1\nB=1\n')
      await Promise.all([set('A'), set('B')])
      expect(read('f')).toBe('A=2\nB=2\n')
    }
  })

  test.each([
    ['their default locks', () => ({})],
    ['no locks', () => ({ lock: false })],
    ['a lock for every other call', (i) => ({ lock: i % 2 === 0 })],
  ])('every kind of call, with %s', async (_, options) => {
    const { file, contents } = sandbox({ f: '1' })
    const calls = [...Object.values(ASYNC), ...Object.values(ASYNC)]
    await Promise.all(calls.map((call, i) => call(file, `${i}`, options(i))))
    expect(contents()).toEqual({ f: '10123456789' })
  })

  test('under different names', async () => {
    const { file, at, read } = sandbox({ f: '1' })
    fs.symlinkSync('f', at('link'))
    fs.symlinkSync('.', at('here'))
    const names = [at('here/here/link'), file, at('link'), at('here/f')]
    await Promise.all(names.map((name, i) => EDITS.rewriteLines(name, `${i}`)))
    expect(read('f')).toBe('10123')
  })

  test('an edit sees the file that an earlier write creates, and a later write replaces it', async () => {
    const { file, contents } = sandbox()
    const seen = []
    const edit = () => rewriteLines(file, (line) => `${seen.push(line)}`)
    await Promise.all([writeFile(file, 'first'), edit(), writeFile(file, 'last')])
    expect([seen, contents()]).toEqual([['first'], { f: 'last' }])
  })

  test("the signal of a call's lock ends its wait in the queue", async () => {
    const { file, contents } = sandbox({ f: '1' })
    const controller = new AbortController()
    let aborted

    const first = EDITS.updateText(file, '2', {}, () => {
      controller.abort()
      return aborted
    })
    aborted = failure(EDITS.updateText(file, '3', { lock: { signal: controller.signal } }))

    await first
    expect([(await aborted).name, contents()]).toEqual(['AbortError', { f: '12' }])
  })

  test('past a call that fails, and one that is aborted while it waits', async () => {
    const { file, contents } = sandbox({ f: '1' })
    const controller = new AbortController()
    const outcomes = await Promise.allSettled([
      EDITS.rewriteLines(file, '2', {}, () => controller.abort()),
      EDITS.rewrite(file, '3', { signal: controller.signal }),
      EDITS.updateText(file, '4', {}, () => Promise.reject(new RangeError())),
      EDITS.rewriteLines(file, '5'),
    ])
    expect(outcomes.map(({ reason }) => reason?.name)).toEqual([
      undefined,
      'AbortError',
      'RangeError',
      undefined,
    ])
    expect(contents()).toEqual({ f: '125' })
  })
})

describe("a call for the same file from an edit's callback", () => {
  /** Runs `scenario` for every pair of an edit and a call at once, since a refusal can take seconds. */
  async function forEachPair(scenario, expected) {
    const pairs = Object.keys(EDITS).flatMap((outer) => Object.keys(ASYNC).map((inner) => [outer, inner]))
    const outcome = ([outer, inner]) => orStuck(scenario(sandbox({ f: '1' }), EDITS[outer], ASYNC[inner]))
    const outcomes = await Promise.all(pairs.map(async (pair) => [pair.join(' > '), await outcome(pair)]))
    expect(outcomes).toEqual(pairs.map((pair) => [pair.join(' > '), expected]))
  }

  test('goes ahead if the callback awaits it, and the edit meets the conflict check', () =>
    forEachPair(
      async ({ file, contents }, outer, inner) => {
        const { code } = await failure(outer(file, '2', {}, () => inner(file, '3', { lock: false })))
        return [code, contents()]
      },
      ['ECONFLICT', { f: '13' }],
    ))

  test('meets the lock if the callback awaits it, and the edit can go on', () =>
    forEachPair(
      async ({ file, contents }, outer, inner) => {
        let error
        await outer(file, '2', { lock: true }, async () => {
          error = await failure(inner(file, '3', { lock: { timeout: 50 } }))
        })
        return [error.code, error.message.includes('inside a callback'), contents()]
      },
      ['ELOCKED', true, { f: '12' }],
    ))

  test('runs afterwards if the callback does not await it', () =>
    forEachPair(
      async ({ file, contents }, outer, inner) => {
        let nested
        await outer(file, '2', {}, () => {
          nested = inner(file, '3')
        })
        await nested
        return contents()
      },
      { f: '123' },
    ))

  test('does so however long that callback takes, with or without a catch', async () => {
    const { file, contents } = sandbox({ f: '1' })
    let nested

    await updateText(file, async (text) => {
      nested = [
        updateText(file, (text) => `${text}3`),
        rewriteLines(file, (line) => `${line}4`).catch((error) => error),
        writeFile(file, '5', { flag: 'a' }).catch((error) => error),
      ]
      await new Promise((resolve) => setTimeout(resolve, 1.2 * NESTED_MS))
      return `${text}2`
    })
    await Promise.all(nested)
    expect(contents()).toEqual({ f: '12345' })
  })

  test.each(Object.keys(BLOCKING))('is never lost silently if it blocks (%s)', async (name) => {
    for (const outer of Object.values(EDITS)) {
      const { file, contents } = sandbox({ f: '1' })
      const { code } = await failure(outer(file, '2', {}, () => BLOCKING[name](file, '3')))
      expect([
        ['EDEADLK', { f: '1' }],
        ['ECONFLICT', { f: '13' }],
      ]).toContainEqual([code, contents()])
    }
  })
})

test("a call for another file from an edit's callback just runs", async () => {
  const { at, contents } = sandbox({ a: '1', b: '1' })
  for (const edit of Object.values(EDITS)) await edit(at('a'), '2', {}, () => edit(at('b'), '3'))
  expect(contents()).toEqual({ a: '12222', b: '13333' })
})

describe.each([true, false])('from the onCommit of a call with lock: %s', (outerLock) => {
  test.each(Object.entries({ ...ASYNC, ...BLOCKING }))('%s succeeds, locked or not', async (_, inner) => {
    for (const outer of [ASYNC.writeFile, EDITS.updateText, EDITS.rewriteLines]) {
      for (const lock of [true, false]) {
        const { file, contents } = sandbox({ f: '1' })
        const onCommit = () => inner(file, '3', { lock, durability: 'none' })
        const outcome = await orStuck(outer(file, '2', { lock: outerLock, durability: 'none', onCommit }))
        expect([outcome, contents()]).toEqual([expect.objectContaining({ changed: true }), { f: '123' }])
      }
    }
  })

  test.each(Object.entries(BLOCKING))('%s succeeds inside a blocking call too', (_, inner) => {
    const { file, contents } = sandbox({ f: '1' })
    const onCommit = () => inner(file, '3', { lock: true })
    BLOCKING.updateTextSync(file, '2', { lock: outerLock, onCommit })
    expect(contents()).toEqual({ f: '123' })
  })

  test('a write succeeds while other calls are queued', async () => {
    const { file, read } = sandbox({ f: '1' })
    const onCommit = () => ASYNC.writeFile(file, '3', { lock: true })
    const calls = [EDITS.updateText(file, '2', { lock: outerLock, onCommit }), EDITS.updateText(file, '4')]
    expect(await orStuck(Promise.all(calls))).toHaveLength(2)
    expect(['1234', '1243']).toContain(read('f'))
  })
})

describe("the lock's holder is not stuck behind an update that waits for the lock", () => {
  test.each(Object.keys(ASYNC))('with acquireLock and an unlocked %s', async (name) => {
    const { file, contents } = sandbox({ f: '1' })
    const lock = await acquireLock(`${file}.lock`)
    const waiting = EDITS.updateText(file, '3')
    expect(await orStuck(ASYNC[name](file, '2', { lock: false }))).toMatchObject({ changed: true })
    await lock.release()
    await waiting
    expect(contents()).toEqual({ f: '123' })
  })

  test.each([true, false])('inside withLock, with lock: %s', async (lock) => {
    const { file, contents } = sandbox({ f: '1' })
    const updateFromOutside = AsyncResource.bind(() => EDITS.updateText(file, '3'))
    let waiting
    await withLock(`${file}.lock`, async () => {
      waiting = updateFromOutside()
      expect(await orStuck(EDITS.rewriteLines(file, '2', { lock }))).toMatchObject({ changed: true })
    })
    await waiting
    expect(contents()).toEqual({ f: '123' })
  })
})
