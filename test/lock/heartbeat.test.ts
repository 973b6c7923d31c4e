// test/crash/heartbeat.test.ts has the cases with other users, mounts and namespaces.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { AS_MACOS } from '../platform-faults/pretend.js'
import { run, start } from '../support/child.js'
import { orStuck } from '../support/contenders.js'
import { modeOf, sandbox } from '../support/files.js'
import { leaveDeadLock } from '../support/locks.js'
import { needs } from '../support/needs.js'

test('the heartbeat goes on while every thread of the pool is busy', async (context) => {
  needs(context, 'mkfifo')
  const { file, at } = sandbox()
  execFileSync('mkfifo', [at('fifo')])
  const child = start(
    async ({ sf, fs, say }, file, fifo) => {
      await sf.acquireLock(file, { stale: 300 })
      for (let i = 0; i < 4; i++) fs.open(fifo, 'r', () => {})
      say('busy')
    },
    [file, at('fifo')],
  )
  await child.next()
  const beats = new Set()
  await expect.poll(() => beats.add(fs.statSync(file).mtimeMs).size, { timeout: 10_000 }).toBeGreaterThan(3)
})

test('a holder whose beats fail is told so before its lock is stale', async () => {
  const { file } = sandbox()
  const stale = 1500
  const child = start(
    async ({ sf, fs, intercept, require }, file, stale) => {
      let failing = false
      intercept((name) => failing && /write|utimes|truncate/.test(name) && 'EIO')
      const lock = await sf.acquireLock(file, { stale })
      failing = true
      setInterval(() => {}, 1000)
      await require('node:events').once(lock.signal, 'abort')
      failing = false
      return { code: lock.signal.reason.code, age: Date.now() - fs.statSync(file).mtimeMs }
    },
    [file, stale],
  )
  expect(await orStuck(child.next())).toEqual({
    code: 'ECOMPROMISED',
    age: expect.toSatisfy((age) => age < stale),
  })
})

test('a holder that blocked its event loop for longer than stale, and was left alone, goes on', async () => {
  const { file, contents } = sandbox({ f: 'old' })
  const lost = await run(
    ({ sf, require }, file) =>
      sf.withLock(
        `${file}.lock`,
        async (lock) => {
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400)
          await require('node:timers/promises').setTimeout(200)
          await sf.writeFile(file, 'new', { lock: true })
          return lock.signal.aborted
        },
        { stale: 300 },
      ),
    [file],
  )
  expect([lost, contents()]).toEqual([false, { f: 'new' }])
})

describe.each([
  ['a local filesystem', {}],
  ['one that is not known to be local', AS_MACOS],
])('on %s, a late holder with no rival goes on', (_, system) => {
  test.each(['pid', 'lease'])('when each turn of its event loop is slow (%s)', async (kind) => {
    const { dir, file } = sandbox()
    const main = ({ sf, fs, require }, dir, file, kind) => {
      async function build(lock) {
        for (let step = 0; step < 12; step++) {
          require('node:child_process').execFileSync('sleep', ['0.2'])
          await fs.promises.stat(dir)
        }
        return lock.signal.aborted
      }
      return sf.withLock(file, build, { stale: 300, kind })
    }
    expect(await run(main, [dir, file, kind], system)).toBe(false)
  })

  test('when it stands still in the middle of a beat, as by a sleeping laptop', async () => {
    const { file } = sandbox()
    const main = ({ sf, intercept, require }, file) =>
      sf.withLock(
        file,
        async (lock) => {
          let writes = 0
          intercept(
            (name) =>
              name === 'write' &&
              ++writes === 1 &&
              require('node:child_process').execFileSync('sleep', ['1']),
          )
          while (writes < 3 && !lock.signal.aborted) await require('node:timers/promises').setTimeout(20)
          return lock.signal.aborted
        },
        { stale: 300 },
      )
    expect(await run(main, [file], system)).toBe(false)
  })
})

describe('under umask 077, everyone can read the record', () => {
  test.each([
    ['of a free lock', 'acquireLock'],
    ['of a blocking call', 'acquireLockSync'],
    ['of a takeover', 'acquireLock'],
    ['without hard links', 'acquireLock'],
  ])('%s', async (situation, take) => {
    const { file } = sandbox()
    if (situation === 'of a takeover') await leaveDeadLock(file)
    const child = start(
      async ({ sf, say, hear, intercept }, file, take, hasLinks) => {
        intercept((name) => name === 'link' && !hasLinks && 'EPERM')
        process.umask(0o077)
        await sf[take](file)
        say('held')
        await hear()
      },
      [file, take, situation !== 'without hard links'],
    )
    await child.next()
    expect(modeOf(file)).toBe(0o644)
  })
})
