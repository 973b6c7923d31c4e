// A transaction, or its recovery, is paused at every call while another process takes a lock from it.
import * as sf from 'shadowfile'
import { afterAll, expect, test } from 'vitest'
import { start } from '../support/child.js'
import { SOAK, sandbox } from '../support/files.js'
import { age, amendRecord } from '../support/locks.js'
import { leaveCrashes } from './crashes.js'
import { cleanUp, filesIn, litterIn, MOMENTS, NAMES, NEW, OLD, transferred } from './transfer.js'

let total = 0
afterAll(() => console.log(`rivals: ${total} cases`))

const marked = (files, name) => ({ ...files, [name]: `${files[name] ?? ''}+` })

/** Makes a lock look like that of a silent holder in another container. */
function expire(lock) {
  try {
    amendRecord(lock, { pidNamespace: 1, stale: 1 })
    age(lock)
  } catch (error) {
    if (error.code !== 'ENOENT') throw error
  }
}

/** A call that was on its way at the pause can still place a lock, which then has to expire too. */
async function takeOverAndMark(dir, name, tries = 20) {
  const guards = litterIn(dir).filter((each) => each.endsWith('.guard.shadow'))
  for (const lock of [`${name}.lock`, ...guards]) expire(`${dir}/${lock}`)

  try {
    await sf.updateText(`${dir}/${name}`, (text) => `${text}+`, { default: '', lock: { timeout: 100 } })
  } catch (error) {
    if (error.code !== 'ELOCKED' || tries === 1) throw error
    await takeOverAndMark(dir, name, tries - 1)
  }
}

/** Runs `meanwhile` during each pause. Gives the trials, with the files as each left them. */
async function pauseAtEachCall(plan, meanwhile) {
  async function main({ require, say, hearSync }, root, plan) {
    const strike =
      (picks, dir) =>
      (...call) => {
        if (!picks(...call)) return
        say({ paused: dir })
        hearSync()
      }

    const trials = []
    for await (const trial of require('../crash/transfer.js').strikeEachCall(root, { ...plan, strike }))
      trials.push(trial)
    return { trials }
  }

  const child = start(main, [sandbox().dir, plan])
  let said = await child.next()
  for (; said.paused; said = await child.next()) {
    await meanwhile(said.paused)
    child.send()
  }

  expect([await child.exited, said.trials.length > 10]).toEqual([0, true])
  total += said.trials.length
  return said.trials
}

test.each(NAMES.flatMap((name) => [false, true].map((failing) => [name, failing])))(
  'a holder that loses the lock of %s at any call loses no update (turning back: %s)',
  async (name, failing) => {
    const plan = { failing, onlyChanges: failing && SOAK === 1 }
    const trials = await pauseAtEachCall(plan, (dir) => takeOverAndMark(dir, name))
    const endings = new Set()

    for (const { dir, struck, code, committed, message } of trials) {
      const files = filesIn(dir)
      const allowed =
        code === 'done' || committed
          ? [marked(NEW, name), transferred(marked(OLD, name))]
          : [marked(OLD, name)]

      expect(allowed, `${struck}: ${message}`).toContainEqual(files)
      expect(['done', 'ECOMPROMISED', failing && 'ENOSPC'], `${struck}: ${message}`).toContain(code)
      expect([await cleanUp(dir), filesIn(dir)], struck).toEqual([[], files])
      if (code !== 'done') endings.add(committed ? 'completed by the taker' : 'dropped')
    }

    expect([...endings].sort()).toEqual(['completed by the taker', 'dropped'])
  },
)

test.each([
  ['after the commit', 'a', 'sub/c'],
  ['between the renames', 'sub/c', 'sub/b'],
  ['while turning back', 'sub/b', 'a'],
  ['after the commit', 'sub/c', 'sub/c'],
  ['before the commit', 'sub/b', 'sub/c'],
])(
  'after a crash %s, a recovery from %s can be passed at any call by one from %s',
  async (moment, name, other) => {
    const onlyChanges = SOAK === 1 && moment !== 'between the renames'
    const plan = { moment, name, kind: 'withLock', onlyChanges }
    const trials = await pauseAtEachCall(plan, (dir) => takeOverAndMark(dir, other))
    const expected = marked(MOMENTS[moment].files, other)

    for (const { dir, struck, code, message } of trials) {
      expect(
        name === other ? ['done', 'ECOMPROMISED', 'ELOCKED'] : ['done'],
        `${struck}: ${message}`,
      ).toContain(code)
      expect([filesIn(dir), await cleanUp(dir)], struck).toEqual([expected, []])
    }
  },
)

test('three processes that recover at once, each from its own file, all keep their updates', async () => {
  const { at } = sandbox()
  const moments = Object.keys(MOMENTS)
  const plans = Array.from({ length: 30 * SOAK }, (_, n) => [at(`${n}`), moments[n % moments.length]])
  await leaveCrashes(...plans)

  const markAll = async ({ sf, say, hearSync }, files) => {
    for (const file of files) {
      hearSync()
      await sf.updateText(file, (text) => `${text}+`, { default: '' })
      say(file)
    }
  }
  const children = NAMES.map((name) => start(markAll, [plans.map(([dir]) => `${dir}/${name}`)]))

  for (const [dir, moment] of plans) {
    for (const child of children) child.send()
    await Promise.all(children.map((child) => child.next()))
    expect([filesIn(dir), litterIn(dir)], moment).toEqual([NAMES.reduce(marked, MOMENTS[moment].files), []])
  }
  total += plans.length
})

/** A transfer that has paused before it moves or removes the file with this ending. */
async function pausedAt(dir, ending) {
  async function main({ require, intercept, say, hearSync }, dir, ending) {
    const { prepare, transfer } = require('../crash/transfer.js')
    const { nth } = require('../crash/steps.js')
    const picks = nth(0, (call, [file]) => /rename|unlink/.test(call) && file.endsWith(ending))

    prepare(dir)
    intercept((...call) => {
      if (!picks(...call)) return
      say('paused')
      hearSync()
    })
    await transfer(dir)
  }

  const child = start(main, [dir, ending])
  await child.next()
  return child
}

test('a holder that wakes as it removes its journal finishes for a taker that has died', async () => {
  const { dir } = sandbox()
  const sleeper = await pausedAt(dir, '.commit.shadow')

  const takeOverAndDie = ({ sf, intercept }, lock) => {
    intercept(
      (call, [file]) =>
        call === 'rename' && file.endsWith('.redo.shadow') && process.kill(process.pid, 'SIGKILL'),
    )
    sf.acquireLockSync(lock)
  }
  expire(`${dir}/a.lock`)
  expect(await start(takeOverAndDie, [`${dir}/a.lock`]).exited).toBe('SIGKILL')

  sleeper.send()
  expect([await sleeper.exited, await cleanUp(dir), filesIn(dir)]).toEqual([0, [], NEW])
})

test("a holder that wakes as it removes its pointer leaves a later transaction's in place", async () => {
  const { dir } = sandbox()
  const sleeper = await pausedAt(dir, '.c.pointer.shadow')

  for (const name of NAMES) expire(`${dir}/${name}.lock`)
  await leaveCrashes([dir, 'after the commit'])
  sleeper.send()
  expect(await sleeper.exited).toBe(0)

  await sf.withLock(`${dir}/sub/c.lock`, () => {})
  expect([filesIn(dir), await cleanUp(dir)]).toEqual([transferred({ ...OLD, 'sub/b': NEW['sub/b'] }), []])
})
