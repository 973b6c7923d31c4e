import {
  acquireLock,
  acquireLockSync,
  inspectLock,
  updateJson,
  withLock,
  withLockSync,
  writeFileSync,
} from 'shadowfile'
import { expect, test } from 'vitest'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'

const turn = () => new Promise(setImmediate)

test('callers queue in order, and none polls', async () => {
  const { file } = sandbox()
  const { order, links } = await run(
    async ({ sf, intercept }, file) => {
      const seen = { order: [], links: 0 }
      intercept((name) => (seen.links += name === 'link'))
      await Promise.all(Array.from({ length: 50 }, (_, i) => sf.withLock(file, () => seen.order.push(i))))
      return seen
    },
    [file],
  )
  expect([order, links]).toEqual([[...Array(50).keys()], 50])
})

test('a caller that gives up in the queue does not hold up those behind it', async () => {
  const { file } = sandbox()
  const lock = await acquireLock(file)
  const [impatient, patient] = [acquireLock(file, { timeout: 10 }), withLock(file, () => 'served')]
  await expect(impatient).rejects.toMatchObject({ code: 'ELOCKED', owner: { pid: process.pid } })
  await lock.release()
  expect(await patient).toBe('served')
})

test('inside its own callback the lock is re-entrant, for every kind of taker', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const path = `${file}.lock`
  await withLock(path, async () => {
    await withLock(path, () => updateJson(file, (n) => n + 1))
    withLockSync(path, () => withLockSync(path, () => writeFileSync(file, '0', { flag: 'a', lock: true })))
    await (await acquireLock(path)).release()
    expect((await inspectLock(path)).state).toBe('held')
  })
  expect(contents()).toEqual({ f: '10' })
})

test('siblings inside the callback wait for each other', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const increment = () => updateJson(file, (n) => turn().then(() => n + 1))
  await withLock(`${file}.lock`, () => Promise.all(Array.from({ length: 20 }, increment)))
  expect(contents()).toEqual({ f: '20' })
})

test('a task that outlives the callback is no longer a holder', async () => {
  const { file } = sandbox()
  let resume
  const later = new Promise((resolve) => {
    resume = resolve
  })
  const [straggler] = await withLock(file, () => [later.then(() => acquireLock(file, { timeout: 0 }))])
  await withLock(file, async () => {
    resume()
    await expect(straggler).rejects.toMatchObject({ code: 'ELOCKED' })
  })
})

test('a nested holder that outlives the callback keeps the lock until it is done', async () => {
  const { file, list } = sandbox()
  const inner = await withLock(file, () => acquireLock(file))
  await expect(acquireLock(file, { timeout: 0 })).rejects.toMatchObject({ code: 'ELOCKED' })
  await inner.release()
  expect(list()).toEqual([])
})

test.each(['pid', 'lease'])(
  'a blocking call that would wait for its own thread fails at once (%s)',
  async (kind) => {
    const { file } = sandbox()
    const deadlock = expect.objectContaining({
      code: 'EDEADLK',
      message: expect.stringContaining('this thread'),
    })
    const lock = await acquireLock(file, { kind })
    expect(() => acquireLockSync(file, { timeout: Infinity })).toThrow(deadlock)
    await lock.release()
    await withLock(file, async () => {
      const sibling = await acquireLock(file)
      expect(() => acquireLockSync(file, { timeout: Infinity })).toThrow(deadlock)
      await sibling.release()
    })
  },
)

test('locks that could not be released are in the way of none of the callers that come next', async () => {
  const { dir, list } = sandbox()
  const codes = await run(
    async ({ sf, intercept, attempt }, dir) => {
      let failing = true
      intercept((name, [path]) => failing && name === 'unlink' && path.endsWith('.lock') && 'EIO')
      const paths = ['a', 'b', 'c'].map((name) => `${dir}/${name}.lock`)
      const cycle = async (path) => (await attempt(() => sf.withLock(path, () => {}, { timeout: 0 }))).code
      const first = await Promise.all(paths.map(cycle))
      failing = false
      return [first, await Promise.all(paths.map(cycle))]
    },
    [dir],
  )
  expect([codes, list()]).toEqual([[Array(3).fill('EIO'), Array(3).fill(null)], []])
})
