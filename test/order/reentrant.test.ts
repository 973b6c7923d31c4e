import PQueue from 'p-queue'
import * as sf from 'shadowfile'
import { expect, test } from 'vitest'
import { failure, sandbox } from '../support/files.js'

const increment = (text) => `${Number(text) + 1}`
const read = (file) => sf.readText(file)

/** Each adds 1 to the file under its lock. */
const JOBS = {
  withLock: (file, lock) =>
    sf.withLock(`${file}.lock`, async () => sf.writeFile(file, increment(await read(file))), lock),
  async acquireLock(file, lock) {
    const held = await sf.acquireLock(`${file}.lock`, lock)
    await sf.writeFile(file, increment(await read(file)))
    await held.release()
  },
  updateText: (file, lock) => sf.updateText(file, increment, { lock }),
  updateJson: (file, lock) => sf.updateJson(file, (n) => n + 1, { lock, coalesce: true }),
  rewriteLines: (file, lock) => sf.rewriteLines(file, increment, { lock }),
  withShadowFile: (file, lock) =>
    sf.withShadowFile(file, async (out) => out.write(increment(await read(file))), { lock }),
  withTransaction: (file, lock) =>
    sf.withTransaction([file], (tx) => tx.updateText(file, increment), { lock }),
}

/** The holder adds 1, and awaits a job of its own. p-queue then starts `job` in the holder's async context. */
async function besideHolder(file, job, pause) {
  const queue = new PQueue({ concurrency: 1 })
  let queued
  let started
  const hasStarted = new Promise((resolve) => {
    started = resolve
  })
  let isQueued
  const outside = new Promise((resolve) => {
    queued = resolve
  }).then(() => {
    const done = queue.add(() => {
      const work = job()
      started([work])
      return work
    })
    isQueued()
    return done
  })

  await sf.withLock(`${file}.lock`, async () => {
    const before = await read(file)
    await queue.add(
      () =>
        new Promise((resolve) => {
          isQueued = resolve
          queued()
        }),
    )

    // A job that takes itself for nested ends in this time. One that waits for the lock cannot.
    const [work] = await hasStarted
    await Promise.race([work, pause ?? new Promise(() => {})])
    await sf.writeFile(file, increment(before), { lock: true })
  })
  await outside
}

test('by default, a job that p-queue starts in the context of a holder is taken for nested', async () => {
  const { file, contents } = sandbox({ f: '0' })
  await besideHolder(file, () => JOBS.updateText(file, true))
  expect(contents()).toEqual({ f: '1' })
})

test.each(Object.keys(JOBS))('with reentrant: false, %s waits for that holder', async (name) => {
  const { file, contents } = sandbox({ f: '0' })
  const pause = new Promise((resolve) => setTimeout(resolve, 150))
  await besideHolder(file, () => JOBS[name](file, { reentrant: false }), pause)
  expect(contents()).toEqual({ f: '2' })
})

test.each(Object.keys(JOBS))('%s, if the holder awaits it, is ELOCKED after its timeout', async (name) => {
  const { file, contents } = sandbox({ f: '0' })
  const call = () => failure(JOBS[name](file, { reentrant: false, timeout: 20 }))
  const errors = [await sf.withLock(`${file}.lock`, call), await sf.withTransaction([file], call)]
  await sf.writeFile(file, '0', { lock: true, onCommit: async () => errors.push(await call()) })

  expect([errors.map(({ code }) => code), contents()]).toEqual([Array(3).fill('ELOCKED'), { f: '0' }])
})

test('a blocking call fails at once', () => {
  const { file, contents } = sandbox({ f: '0' })
  const lock = { reentrant: false, timeout: Infinity }
  const calls = [
    () => sf.withLockSync(`${file}.lock`, () => {}, lock),
    () => sf.acquireLockSync(`${file}.lock`, lock),
    () => sf.updateTextSync(file, increment, { lock }),
    () => sf.writeFileSync(file, '1', { lock }),
    () => sf.ShadowFileSync.open(file, { lock }),
  ]

  sf.withLockSync(`${file}.lock`, () => {
    for (const call of calls) expect(call).toThrow(expect.objectContaining({ code: 'EDEADLK' }))
  })
  expect(contents()).toEqual({ f: '0' })
})

test('the option is about the call that has it, so its callback can still nest', async () => {
  const { file, contents } = sandbox({ f: '0' })
  await sf.withLock(`${file}.lock`, () => sf.updateText(file, increment), { reentrant: false })
  expect(contents()).toEqual({ f: '1' })
})

test('jobs that wait keep their call order', async () => {
  const { file, contents } = sandbox({ f: '' })
  const lock = { reentrant: false }
  const calls = await sf.withLock(`${file}.lock`, async () => {
    const calls = [...'abc'].map((mark) => sf.writeFile(file, mark, { flag: 'a', lock }))
    await sf.updateText(file, () => '>')
    return calls
  })

  await Promise.all(calls)
  expect(contents()).toEqual({ f: '>abc' })
})
