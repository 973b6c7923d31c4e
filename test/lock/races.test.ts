import fs from 'node:fs'
import { expect, test } from 'vitest'
import { run, start } from '../support/child.js'
import { SOAK, sandbox } from '../support/files.js'
import { age, leaveDeadLock } from '../support/locks.js'

/** Tries the lock once a round, and holds it until told. */
const racer = async ({ sf, say, hear }, file, kind, blocking) => {
  for (say('ready'); ; ) {
    await hear()
    const take = async () => sf[blocking ? 'acquireLockSync' : 'acquireLock'](file, { timeout: 0, kind })
    const lock = await take().catch((error) => (error.code === 'ELOCKED' ? undefined : Promise.reject(error)))
    say(lock !== undefined)
    await hear()
    await lock?.release()
    say('ready')
  }
}

async function racers(file, kind) {
  const all = Array.from({ length: 8 }, (_, i) => start(racer, [file, kind, i % 2]))
  const hearAll = () => Promise.all(all.map((each) => each.next()))
  const step = () => hearAll(all.map((each) => each.send()))
  await hearAll()
  return async function round() {
    const winners = (await step()).filter(Boolean).length
    await step()
    return winners
  }
}

test.each(['pid', 'lease'])(
  '8 processes that race for a stale %s lock have one winner in each round',
  async (kind) => {
    const { file, list } = sandbox()
    await leaveDeadLock(file)
    const record = fs.readFileSync(file)
    fs.rmSync(file)
    const round = await racers(file, kind)
    for (let i = 0; i < 300 * SOAK; i++) {
      kind === 'pid' ? fs.writeFileSync(file, record) : fs.mkdirSync(file)
      age(file)
      expect(await round()).toBe(1)
    }
    expect(list()).toEqual([])
  },
)

test('and also after a taker was killed at any step of taking over', async () => {
  const { file } = sandbox()
  await leaveDeadLock(file)
  const record = fs.readFileSync(file)
  const round = await racers(file, 'pid')
  let steps = 0
  for (let ended = 'SIGKILL'; ended === 'SIGKILL'; steps++) {
    fs.writeFileSync(file, record)
    ended = await start(
      ({ sf, intercept }, file, steps) => {
        intercept(() => steps-- === 0 && process.kill(process.pid, 'SIGKILL'))
        sf.acquireLockSync(file).release()
      },
      [file, steps],
    ).exited
    expect(await round()).toBe(1)
  }
  expect(steps).toBeGreaterThan(20)
})

test('8 processes of async callers, blocking callers and threads make 800 increments', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const increment = async ({ sf, fs }, file, blocking, times) => {
    // Plain writes, so that nothing but the lock keeps the count.
    const add = () => fs.writeFileSync(file, `${Number(fs.readFileSync(file, 'utf8')) + 1}`)
    for (let i = 0; i < times; i++) await sf[blocking ? 'withLockSync' : 'withLock'](`${file}.lock`, add)
  }
  const main = async (tools, source, file, i) => {
    const ended = (worker) => new Promise((resolve) => worker.on('exit', resolve))
    const threads = i < 4 ? [0, 1].map((blocking) => ended(tools.thread(source, file, blocking, 25))) : []
    await new Function(`return ${source}`)()(tools, file, i % 2, 100 - 25 * threads.length)
    return Promise.all(threads)
  }
  await Promise.all(Array.from({ length: 8 }, (_, i) => run(main, [String(increment), file, i])))
  expect(contents()).toEqual({ f: '800' })
})
