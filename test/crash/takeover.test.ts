import fs from 'node:fs'
import { updateText } from 'shadowfile'
import { beforeEach, describe, expect, test } from 'vitest'
import { NEW_MOUNTS, NEW_PIDS, start } from '../support/child.js'
import { HOUR, leaveLockOfAnotherBoot, redate, tryInChild } from '../support/contenders.js'
import { sandbox } from '../support/files.js'
import { amendRecord, holder, leaveDeadLock } from '../support/locks.js'
import { needs } from '../support/needs.js'

beforeEach((context) => needs(context, 'namespaces'))

/** Tries the lock, and blocks before the call that would replace or remove what is there. */
async function pausingTaker({ sf, say, hear, hearSync, intercept, attempt }, file, kind) {
  let paused = false
  intercept((name, args) => {
    if (paused || !['rename', 'unlink', 'rmdir'].includes(name) || !args.includes(file)) return
    paused = true
    say('checked')
    hearSync()
  })
  const { code } = await attempt(() => sf.acquireLock(file, { kind, timeout: 5000, stale: 1500 }))
  say(code ?? 'taken')
  await hear()
}

describe("an expired holder that lets go just after the taker's last check does not make two holders", () => {
  async function expiring({ sf, say, hearSync, becomeNobody }, file, { how, kind, asNobody }) {
    if (asNobody) await becomeNobody()
    const lock = await sf[how === 'blocking' ? 'acquireLockSync' : 'acquireLock'](file, { kind, stale: 300 })
    say('held')
    hearSync()
    if (how === 'exit') process.exit()
    await lock.release()
  }

  async function latecomer({ sf, say, hear, attempt, becomeNobody }, file, { kind, asNobody }) {
    if (asNobody) await becomeNobody()
    const { code } = await attempt(() => sf.acquireLock(file, { kind, timeout: 0 }))
    say(code ?? 'taken')
    await hear()
  }

  test.each([
    ['by an async release', {}],
    ['by a blocking release', { how: 'blocking' }],
    ['by exiting', { how: 'exit' }],
    ['when all use leases', { kind: 'lease', takerKind: 'lease' }],
    ['when the taker wants a lease', { takerKind: 'lease' }],
    ['when the taker is root, and the others may not remove its files', { asNobody: true }],
  ])('%s', async (_, setting) => {
    const { dir, file } = sandbox()
    fs.chmodSync(dir, 0o1777)
    const expired = start(expiring, [file, setting], { prefix: NEW_PIDS })
    await expired.next()
    const taker = start(pausingTaker, [file, setting.takerKind ?? 'pid'])
    expect(await taker.next()).toBe('checked')
    expired.send()
    await expired.exited

    const third = await start(latecomer, [file, setting]).next()
    taker.send()
    expect([third, await taker.next()].sort()).toEqual(['ELOCKED', 'taken'])
  })
})

test('a taker that died under a guard dated an hour ahead blocks nobody for that hour', async () => {
  const { file, at, list } = sandbox()
  await leaveLockOfAnotherBoot(file, 300)
  const taker = start(pausingTaker, [file, 'pid'], { prefix: NEW_PIDS })
  await taker.next()
  await taker.kill()
  expect(list()).toContainEqual(expect.stringContaining('.guard.'))
  for (const name of list()) redate(at(name), HOUR)
  expect(await tryInChild(file, { stale: 300, timeout: 20_000 })).toBe('taken')
})

describe("with hidepid=2, which hides other users' processes", () => {
  const hidden = {
    asNobody: true,
    prefix: [...NEW_MOUNTS, 'sh', '-c', 'mount -t proc -o hidepid=2 proc /proc && exec "$@"', 'sh'],
  }
  function sharedDirectory() {
    const box = sandbox()
    fs.chmodSync(box.dir, 0o777)
    return box
  }

  test.each(['acquireLock', 'acquireLockSync'])(
    "%s takes a dead holder's lock whose PID was reused, after a long silence",
    async (take) => {
      const { file } = sharedDirectory()
      await leaveDeadLock(file)
      amendRecord(file, { pid: process.pid })
      expect(await tryInChild(file, { timeout: 0 }, { ...hidden, take })).toBe('ELOCKED')
      redate(file, -HOUR)
      expect(await tryInChild(file, { timeout: 0 }, { ...hidden, take })).toBe('taken')
    },
  )

  test('a live holder keeps its lock, even while it is paused', async () => {
    const { file } = sharedDirectory()
    const child = await holder(file, { stale: 300 })
    child.kill('SIGSTOP')
    expect(await tryInChild(file, { timeout: 1500 }, hidden)).toBe('ELOCKED')
  })
})

describe.each(['overwrite', 'auto'])("with replace: '%s', a holder that is taken over", (replace) => {
  async function program({ sf, fs, say, hearSync, intercept, attempt }, file, update, replace, call) {
    const { ino } = fs.statSync(file)
    const pauses = {
      stage: (name) => name === 'fsync',
      open: (name, [path, flags]) => name === 'open' && path === file && flags & fs.constants.O_WRONLY,
      write: (name, [fd]) => /^write/.test(name) && fs.fstatSync(fd).ino === ino,
    }
    let filled = false
    intercept((name, args) => {
      if (!filled || !pauses[call](name, args)) return
      filled = false
      say('paused')
      hearSync()
    })
    const change = (text) => {
      filled = true
      return `${text}, loser`
    }
    const { code, committed = false } = await attempt(() =>
      sf[update](file, change, { replace, lock: { stale: 300 } }),
    )
    return { code, committed }
  }

  test.each([
    ['before its copy', 'updateText', 'stage'],
    ['as it opens the target', 'updateText', 'open'],
    ['in its copy', 'updateText', 'write'],
    ['in a blocking copy', 'updateTextSync', 'write'],
  ])('%s fails, and says whether it changed the file', async (_, update, call) => {
    const { file, at, read } = sandbox({ f: 'old' })
    fs.linkSync(file, at('link'))
    const loser = start(program, [file, update, replace, call], { prefix: NEW_PIDS })
    await loser.next()
    await updateText(file, (text) => `${text}, winner`, { replace })
    loser.send()
    expect(await loser.next()).toEqual({ code: 'ECOMPROMISED', committed: read('f') !== 'old, winner' })
    if (call === 'stage') expect(read('f')).toBe('old, winner')
  })
})

test('a silent holder that wakes and beats cancels the takeover that was about to replace it', async () => {
  const { file } = sandbox()
  const waking = async ({ sf, fs, say, hear, hearSync, require }, file) => {
    const lock = await sf.acquireLock(file, { stale: 1500 })
    say('held')
    hearSync()
    // Until the taker's record, which waits to be renamed, is gone.
    const isPending = () =>
      fs.readdirSync(require('node:path').dirname(file)).some((name) => /-0000\w{8}-/.test(name))
    while (isPending()) await new Promise((resolve) => setTimeout(resolve, 10))
    say('awake')
    await hear()
    return lock.signal.aborted
  }
  const taking = ({ sf, say, hearSync, intercept, attempt }, file) => {
    intercept((name) => name === 'rename' && [say('checked'), hearSync()])
    return attempt(() => sf.acquireLock(file, { timeout: 3000 }))
  }

  const sleeper = start(waking, [file], { prefix: NEW_PIDS })
  await sleeper.next()
  const taker = start(taking, [file])
  await taker.next()
  sleeper.send()
  await sleeper.next()
  taker.send()

  expect((await taker.next()).code).toBe('ELOCKED')
  sleeper.send()
  expect(await sleeper.next()).toBe(false)
})
