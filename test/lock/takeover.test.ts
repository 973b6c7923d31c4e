// Here a lock is lost by being removed, which needs no root. In test/crash/takeover.test.ts it expires.
import fs from 'node:fs'
import { acquireLock, inspectLock, writeFile } from 'shadowfile'
import { expect, test } from 'vitest'
import { run, start } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { leaveDeadLock } from '../support/locks.js'

test.each([
  ['acquireLock', 'pid'],
  ['acquireLockSync', 'pid'],
  ['acquireLock', 'lease'],
])('a takeover (%s) does not replace a %s lock that was taken while free', async (take, kind) => {
  const { file, list } = sandbox()
  await leaveDeadLock(file)
  const taker = start(
    async ({ sf, say, hearSync, intercept, attempt }, file, take) => {
      intercept((name, [, to]) => name === 'rename' && to === file && [say('checked'), hearSync()])
      return (await attempt(() => sf[take](file, { timeout: 0 }))).code ?? 'taken'
    },
    [file, take],
  )
  await taker.next()
  fs.rmSync(file)
  const lock = await acquireLock(file, { timeout: 0, kind })
  taker.send()
  expect([await taker.next(), await taker.exited]).toEqual(['ELOCKED', 0])
  expect((await inspectLock(file)).state).toBe('held')
  await lock.release()
  expect([lock.signal.aborted, list()]).toEqual([false, []])
})

test("a dead holder's lock is taken where every rename is refused", async () => {
  const { file, list } = sandbox()
  const pid = await leaveDeadLock(file)
  const main = ({ sf, intercept }, file) => {
    intercept((name) => name === 'rename' && 'EXDEV')
    return sf.withLock(file, (lock) => lock.recoveredFrom.pid, { timeout: 0 })
  }
  expect([await run(main, [file]), list()]).toEqual([pid, []])
})

test.each([
  ['writeFile', 'overwrite'],
  ['writeFileSync', 'overwrite'],
  ['writeFile', 'auto'],
])("%s with replace: '%s' owns up to a copy that went on after its lock was lost", async (write, replace) => {
  const { file, at, read } = sandbox({ f: 'old' })
  fs.linkSync(file, at('link'))
  const loser = start(
    ({ sf, fs, say, hearSync, intercept, attempt }, file, write, replace) => {
      const { ino } = fs.statSync(file)
      intercept(
        (name, [fd]) => /^write/.test(name) && fs.fstatSync(fd).ino === ino && [say('copying'), hearSync()],
      )
      return attempt(() => sf[write](file, 'stale', { lock: true, replace }))
    },
    [file, write, replace],
  )
  await loser.next()
  fs.rmSync(`${file}.lock`)
  await writeFile(file, 'newer', { lock: true, replace })
  loser.send()
  expect([await loser.next(), read('f')]).toMatchObject([{ code: 'ECOMPROMISED', committed: true }, 'stale'])
})
