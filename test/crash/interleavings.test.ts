// The real generators, stepped one file call at a time on a real directory. Only processes and time are pretended.
import fs from 'node:fs'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { inspect } from '../../src/lock/inspect.js'
import { ownLockFiles } from '../../src/lock/lock-file.js'
import { PidFile } from '../../src/lock/pid-file.js'
import { take } from '../../src/lock/take.js'
import { remove } from '../../src/sys/fs.js'
import { companionPath } from '../../src/sys/names.js'
import { runSync, step } from '../../src/sys/task.js'
import { textUpdate, Updates } from '../../src/text/update.js'
import { lockAndRecover } from '../../src/write/locked.js'
import { writeTo } from '../../src/write/write.js'
import { SEED, SOAK, sandbox } from '../support/files.js'
import { age } from '../support/locks.js'

const world = vi.hoisted(() => ({
  pid: 0,
  alive: new Set(),
  containers: false,
  time: 0,
  overlaps: 0,
}))
vi.mock('../../src/sys/platform/process.js', async (original) => ({
  ...(await original()),
  self: () => ({ pid: world.pid, host: 'h', boot: 'b', pidNamespace: world.containers ? world.pid : 1 }),
}))
vi.mock('../../src/sys/platform/holder.js', () => ({
  whereIs: ({ pid }) => (world.containers && pid !== world.pid ? 'elsewhere' : 'here'),
  fateOf: ({ pid }) => (world.alive.has(pid) ? 'alive' : 'gone'),
  threadId: () => 0,
  descriptorLimit: () => Infinity,
  anyEnvironmentHas: () => false,
  uptime: () => Infinity,
  *kernelLockHolder() {},
  isLockedByDescriptor: () => false,
}))
vi.mock('../../src/sys/exit.js', () => ({ onExit: () => () => {}, isExiting: () => false }))
vi.mock('../../src/sys/dependencies.js', async (original) => ({
  ...(await original()),
  xattrAddon: () => null,
}))
vi.mock('../../src/sys/clock.js', async (original) => ({
  ...(await original()),
  now: () => world.time,
  setInterval: () => ({ unref() {} }),
}))
vi.mock('../../src/sys/wait.js', async (original) => ({
  ...(await original()),
  sleep: (ms) => step(() => Object.assign(world, { time: world.time + ms })),
  // The crashed would keep their places.
  openingOne: (task) => task,
  openingSeveral: (task) => task,
}))
// Calls that are issued together can run in any order, with other processes between them.
vi.mock('../../src/sys/task.js', async (original) => ({
  ...(await original()),
  *together(...tasks) {
    const [values, errors, order] = [[], [], [...tasks.keys()]]
    for (const at of world.overlaps++ % 2 ? order : order.reverse()) {
      try {
        if (tasks[at]) values[at] = yield* tasks[at]
      } catch (error) {
        errors.push(error)
      }
    }
    if (errors.length > 0) throw errors[0]
    return values
  },
}))
// Or one contender would retry another's release.
vi.mock('../../src/lock/lock-file.js', async (original) => ({
  ...(await original()),
  *releaseLeftovers() {},
}))

const TERMS = { kind: 'pid', stale: 60_000 }
const SCHEDULES = 4000 * SOAK
/** Turns: who runs, for how many calls, and a number that decides on mishaps. */
const schedules = (count) =>
  fc.sample(
    fc.noBias(fc.array(fc.tuple(fc.nat(2), fc.nat(39), fc.nat(99)), { minLength: 40, maxLength: 40 })),
    { seed: SEED, numRuns: count },
  )

function patch(name, around) {
  const real = fs[name]
  fs[name] = (...args) => around(real, ...args)
  onTestFinished(() => void Object.assign(fs, { [name]: real }))
}

const open = new Set()

/** Gives a function that plays one schedule with three contenders. */
function stage() {
  patch('openSync', (real, ...args) => [real(...args)].find((fd) => open.add(fd)))
  patch('closeSync', (real, fd) => real(open.delete(fd) && fd))
  return function play(schedule, contender, mishap) {
    world.alive = new Set([1, 2, 3])
    const players = [1, 2, 3].map((pid) => ({ pid, task: contender(pid), next: undefined }))
    function advance(player, calls) {
      world.pid = player.pid
      player.next ??= player.task.next()
      for (; calls > 0 && !player.next.done && world.alive.has(player.pid); calls--) {
        let resume
        try {
          resume = ['next', player.next.value.sync()]
        } catch (error) {
          resume = ['throw', error]
        }
        player.next = player.task[resume[0]](resume[1])
      }
    }
    for (const [who, calls, luck] of schedule) {
      advance(players[who], luck % 2 ? calls + 1 : (calls % 5) + 1)
      mishap(players[who].pid, luck)
    }
    for (const player of players) advance(player, Infinity)
  }
}

/** Empties the directory, and has the package forget the lock files of the crashed, which would slow each look. */
function reset({ at, list }, lockPath) {
  for (const name of list()) fs.rmSync(at(name), { recursive: true })
  const guard = companionPath(lockPath, 'guard')
  for (const path of [lockPath, companionPath(guard, 'guard')])
    for (const file of ownLockFiles(path)) runSync(file.release())
  for (const fd of open) fs.closeSync(fd)
}

function leaveDead(path) {
  world.pid = 99
  runSync(new PidFile(path, TERMS).create())
}
const STARTS = [
  () => {},
  leaveDead,
  (path) => [leaveDead(path), leaveDead(companionPath(path, 'guard'))],
  (path) => [fs.writeFileSync(path, ''), age(path)],
  (path) => [fs.mkdirSync(path), age(path)],
]

/** Counts the schedules in which two living contenders held the lock at once. */
function explore(takeLock, starts, count) {
  const [{ file, ...box }, play] = [sandbox(), stage()]
  const seen = { twoHolders: 0, takeovers: 0, crashes: 0 }
  world.containers = false
  for (const [index, schedule] of schedules(count).entries()) {
    reset(box, file)
    starts[index % starts.length](file)
    const holders = new Set()
    let broken = false
    function* contender(pid) {
      for (let round = 0; round < 3; round++) {
        const { file: claim, found: loser } = yield* takeLock(file, TERMS)
        if (!claim) continue
        seen.takeovers += loser !== undefined
        broken ||= holders.add(pid).size > 1
        for (let work = 0; work < 10; work++) yield* step(() => {})
        holders.delete(pid)
        if (!(yield* claim.release())) broken = true
      }
    }
    play(schedule, contender, (pid, luck) => {
      if (luck >= 5) return
      seen.crashes += world.alive.delete(pid)
      holders.delete(pid)
    })
    seen.twoHolders += broken
    world.pid = 4
    world.alive.add(4)
    expect(runSync(take(file, TERMS)).file, 'a stuck lock').toBeDefined()
  }
  return seen
}

test('three contenders with crashes never make two holders, or a stuck lock', () => {
  const seen = explore(take, STARTS, SCHEDULES)
  console.log(`interleavings: ${SCHEDULES} schedules, ${seen.takeovers} takeovers, ${seen.crashes} crashes`)
  expect(seen.twoHolders).toBe(0)
  expect(Math.min(seen.takeovers, seen.crashes)).toBeGreaterThan(SCHEDULES / 2)
})

test('the same search catches a takeover that checks and then unlinks', () => {
  function* naive(path, terms) {
    const seen = yield* inspect(path, terms.stale)
    if (seen?.verdict === 'held') return {}
    if (seen) yield* remove(path)
    const claim = new PidFile(path, terms)
    return (yield* claim.create()) ? { file: claim } : {}
  }
  const { twoHolders } = explore(naive, [leaveDead], 500)
  console.log(`interleavings: the naive takeover failed ${twoHolders} of 500 schedules`)
  expect(twoHolders).toBeGreaterThan(0)
})

/** The one known gap, which docs/locking.md states: a pause between the check and the unlink of a release. */
function watchForGap() {
  const gap = { entered: false }
  patch('unlinkSync', (real, path) => {
    const isLock = /(\.lock|guard\.shadow)$/.test(path) && fs.existsSync(path)
    gap.entered ||= isLock && Number.parseInt(fs.readFileSync(path, 'utf8'), 10) !== world.pid
    return real(path)
  })
  return gap
}

/** Everyone stands still for an hour. */
function pauseAll({ list, at }) {
  world.time += 3_600_000
  for (const name of list()) if (/\.shadow$|lock$/.test(name)) age(at(name))
}

/** Counts the schedules in which a holder that was never paused lost its lock. */
function raceReleases(count) {
  const [{ at, list }, play, gap] = [sandbox(), stage(), watchForGap()]
  const path = at('f.lock')
  const seen = { robbed: 0, lateReleases: 0, excluded: 0 }
  world.containers = true

  for (const schedule of schedules(count)) {
    reset({ at, list }, path)
    gap.entered = false
    let [pauses, robbed] = [0, false]

    function* contender() {
      for (let round = 0; round < 4; round++) {
        const began = pauses
        const { file } = yield* take(path, TERMS)
        if (!file) continue

        for (let work = 0; work < 25; work++) yield* step(() => {})
        const isBeingTakenOver = fs.existsSync(companionPath(path, 'guard')) && pauses > began
        const wasOurs = yield* file.release()

        seen.lateReleases += wasOurs && isBeingTakenOver
        robbed ||= !wasOurs && pauses === began
      }
    }
    play(schedule, contender, (_, luck) => {
      if (luck < 85) return
      pauses++
      pauseAll({ at, list })
    })

    seen.excluded += gap.entered
    seen.robbed += robbed && !gap.entered
  }
  return seen
}

test('a release that races a takeover never costs a third process its lock', () => {
  const seen = raceReleases(SCHEDULES / 2)
  console.log(`releases: ${SCHEDULES / 2} schedules, ${JSON.stringify(seen)}`)
  expect(seen.robbed).toBe(0)
  expect(seen.lateReleases).toBeGreaterThan(SCHEDULES / 40)
  expect(seen.excluded).toBeLessThan(SCHEDULES / 20)
})

test('the same search catches a lock that cancels no takeover', () => {
  // A takeover is cancelled by finding its temp record in the directory.
  patch('readdirSync', (real, path) => real(path).filter((name) => !/-0000\w{8}-/.test(name)))

  const { robbed } = raceReleases(2000)
  console.log(`releases: without cancelling, ${robbed} of 2000 schedules failed`)
  expect(robbed).toBeGreaterThan(0)
})

test('containers that are paused and taken over at any step lose no acknowledged update', () => {
  const [{ file, read, list, at }, play, gap] = [sandbox(), stage(), watchForGap()]
  const seen = { updates: 0, fenced: 0, excluded: 0 }
  // Nothing but the lock protects the file.
  const options = { lock: { timeout: 0, stale: 60_000 }, durability: 'none', detectConflict: false }
  world.containers = true

  for (const schedule of schedules(SCHEDULES / 2)) {
    reset({ at, list }, `${file}.lock`)
    fs.writeFileSync(file, '')
    gap.entered = false
    const acknowledged = []

    function* contender(pid) {
      for (const id of [`${pid}a`, `${pid}b`, `${pid}c`]) {
        try {
          const update = textUpdate(file, (text) => `${text} ${id}`, options)
          yield* writeTo({ ...update, lockPath: `${file}.lock` }, new Updates(update), lockAndRecover)
          acknowledged.push(id)
        } catch (error) {
          // A taker that wakes up late may fence off the present holder too, which is safe.
          expect(error.message).toMatch(/^(ELOCKED|ECOMPROMISED|ENOENT.*shadow file.*removed)/)
          seen.fenced += error.code === 'ECOMPROMISED'
        }
      }
    }
    play(schedule, contender, (pid, luck) => {
      if (luck < 2) world.alive.delete(pid)
      if (luck > 70) pauseAll({ at, list })
    })

    seen.excluded += gap.entered
    seen.updates += acknowledged.length
    if (!gap.entered) expect(read('f').split(' ')).toEqual(expect.arrayContaining(acknowledged))
  }

  console.log(`fencing: ${SCHEDULES / 2} schedules, ${JSON.stringify(seen)}`)
  expect(seen.fenced).toBeGreaterThan(SCHEDULES / 20)
  expect(seen.excluded).toBeLessThan(SCHEDULES / 20)
})
