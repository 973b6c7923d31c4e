// A transaction, and then its recovery, is cut off at every call.
import { isDeepStrictEqual } from 'node:util'
import * as sf from 'shadowfile'
import { afterAll, expect, test } from 'vitest'
import { start } from '../support/child.js'
import { SOAK, sandbox } from '../support/files.js'
import { leaveCrashes } from './crashes.js'
import { cleanUp, filesIn, MOMENTS, NAMES, NEW, OLD, RECOVERERS, recoverBy } from './transfer.js'

const KINDS = Object.keys(RECOVERERS)
// A kill before a call that changes nothing leaves what a kill after it does.
const onlyChanges = SOAK === 1

let total = 0
afterAll(() => console.log(`recovery: ${total} cases`))

/** Gives the trials of a process that is dead by then. */
async function trialsOf(plan) {
  async function main({ require, say }, root, plan) {
    const { cutOffAt } = require('../crash/steps.js')
    const { disownLocks, strikeEachCall } = require('../crash/transfer.js')
    const failOnce = (picks) => (call, args) => picks(call, args) && 'EIO'
    const strike = plan.once ? failOnce : cutOffAt
    process.removeAllListeners('warning')

    for await (const trial of strikeEachCall(root, { ...plan, strike })) {
      disownLocks(trial.dir)
      say(trial)
    }
    process.kill(process.pid, 'SIGKILL')
  }

  const child = start(main, [sandbox().dir, plan])
  const trials = await child.rest()
  expect([await child.exited, await child.stderr(), trials.length > 10]).toEqual(['SIGKILL', '', true])

  total += trials.length
  return trials
}

test.each(NAMES.flatMap((name) => [false, true].map((failing) => [name, failing])))(
  'a transaction cut off at every call is recovered from %s (turning back: %s)',
  async (name, failing) => {
    const trials = await trialsOf({ onlyChanges, failing })
    const isWhole = (files) => [OLD, NEW].some((whole) => isDeepStrictEqual(files, whole))
    const seen = new Set()

    for (const [index, { dir, struck, code, committed }] of trials.entries()) {
      const { transaction } = await sf.inspectLock(`${dir}/${name}.lock`)
      if (!isWhole(filesIn(dir))) seen.add('mixed')
      await recoverBy(KINDS[index % KINDS.length], `${dir}/${name}`)

      const files = filesIn(dir)
      expect([OLD, NEW], struck).toContainEqual(files)
      if (code === 'done') expect(files, struck).toEqual(NEW)
      else if (!committed) expect(files, struck).toEqual(OLD)
      if (transaction) expect(files, struck).toEqual(transaction.committed ? NEW : OLD)

      expect([await cleanUp(dir), filesIn(dir)], struck).toEqual([[], files])
      seen.add(files.a)
    }

    expect(seen).toEqual(new Set([OLD.a, 'mixed', NEW.a]))
  },
)

test.each(Object.keys(MOMENTS))(
  'every kind of locked call, on each file, recovers from a crash %s',
  async (moment) => {
    const { at } = sandbox()
    const plans = KINDS.flatMap((kind) => NAMES.map((name) => [kind, name])).map((plan, n) => [
      at(`${n}`),
      ...plan,
    ])
    await leaveCrashes(...plans.map(([dir]) => [dir, moment]))

    for (const [dir, kind, name] of plans) {
      await recoverBy(kind, `${dir}/${name}`)

      const { transaction } = await sf.inspectLock(`${dir}/${name}.lock`)
      expect([filesIn(dir), transaction], `${kind} on ${name}`).toEqual([MOMENTS[moment].files, undefined])
    }
    total += plans.length
  },
)

test.each([
  ['cut off', 'before the commit', 'sub/b', 'updateText'],
  ['cut off', 'after the commit', 'a', 'withLockSync'],
  ['cut off', 'after the commit', 'sub/b', 'sweep'],
  ['cut off', 'between the renames', 'sub/c', 'withTransaction'],
  ['cut off', 'after the renames', 'a', 'writeFileSync'],
  ['cut off', 'while turning back', 'sub/c', 'updateTextSync'],
  ['failed once', 'between the renames', 'a', 'updateText'],
])(
  'a recovery that is %s at every call, after a crash %s, is completed by the next (%s, %s)',
  async (how, moment, name, kind) => {
    const once = how === 'failed once'
    const trials = await trialsOf({ moment, name, kind, once, onlyChanges: onlyChanges && !once })
    const { files } = MOMENTS[moment]

    for (const [index, { dir, struck, code, message }] of trials.entries()) {
      if (code === 'done') expect(filesIn(dir), struck).toEqual(files)
      else expect([code, message], struck).toEqual(['EIO', expect.stringContaining(`'${dir}`)])

      await recoverBy(KINDS[index % KINDS.length], `${dir}/${NAMES[index % NAMES.length]}`)
      expect([filesIn(dir), await cleanUp(dir)], struck).toEqual([files, []])
    }
  },
)
