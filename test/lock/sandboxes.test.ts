// A holder or its rival lacks a fact. test/package/lock-runtimes.test.ts has the real sandboxes.
import path from 'node:path'
import { describe, expect, test } from 'vitest'
import { AS_MACOS } from '../platform-faults/pretend.js'
import { launch, NEW_PIDS, run, start } from '../support/child.js'
import { tryInChild } from '../support/contenders.js'
import { sandbox } from '../support/files.js'
import { amendRecord } from '../support/locks.js'
import { needs } from '../support/needs.js'

const STALE = 100
const PRELOAD = `--require ${JSON.stringify(path.join(import.meta.dirname, 'sandbox.cjs'))}`

const linux = (env = {}) => ({ env: { ...env, NODE_OPTIONS: PRELOAD } })
const macOS = (env = {}) => ({ env: { ...env, NODE_OPTIONS: `${AS_MACOS.env.NODE_OPTIONS} ${PRELOAD}` } })
const NO_PROC = linux({ REFUSE: 'proc' })
const NOTHING = linux({ REFUSE: 'proc hostname uptime uid kill' })

async function blockedHolder(file, options) {
  const main = ({ sf, say, hearSync }, file, stale) =>
    sf.withLockSync(file, () => void [say('held'), hearSync()], { stale })
  const child = start(main, [file, STALE], options)
  await child.next()
  return child
}

describe('a blocked holder keeps its lock, and loses it by dying', () => {
  test.for([
    ['the rival cannot read /proc', linux(), NO_PROC],
    ['the holder cannot', NO_PROC, linux()],
    ['neither can', NO_PROC, NO_PROC],
    ['the rival has neither /proc nor a hostname', linux(), linux({ REFUSE: 'proc hostname uptime uid' })],
    ['the holder has no fact at all', NOTHING, linux()],
    ['the rival has no boot id', linux(), linux({ REFUSE: 'proc/sys' })],
    ['the rival sees only itself in /proc', linux(), linux({ REFUSE: 'proc/PID' })],
    ['the rival may send no signal', linux(), linux({ REFUSE: 'kill' })],
    ['on macOS, the hostname has changed', macOS({ HOST: 'office' }), macOS({ HOST: 'home' })],
    ['on macOS, ps is refused', macOS(), macOS({ REFUSE: 'ps' })],
    ['on macOS, ps and the hostname are refused', macOS(), macOS({ REFUSE: 'ps hostname' })],
  ])('%s', async ([, holder, rival], context) => {
    needs(context, 'Linux')
    const { file, list } = sandbox()
    const child = await blockedHolder(file, holder)
    expect(await tryInChild(file, { timeout: 4 * STALE }, rival)).toBe('ELOCKED')

    await child.kill()
    expect([await tryInChild(file, {}, rival), list()]).toEqual(['taken', []])
  })
})

describe('without /proc on one side, a killed holder is recovered although its PID is in use', () => {
  test('by a process that is younger than the lock', async (context) => {
    needs(context, 'Linux')
    const { file } = sandbox()
    await (await blockedHolder(file, NO_PROC)).kill()
    amendRecord(file, { pid: launch(['cat']).pid, since: new Date(Date.now() - 60_000) })
    expect(await tryInChild(file, {})).toBe('taken')
  })

  test('as it was under another hostname', async (context) => {
    needs(context, 'Linux')
    const { file } = sandbox()
    await (await blockedHolder(file, linux({ HOST: 'container' }))).kill()
    amendRecord(file, { pid: process.pid })
    expect(await tryInChild(file, {}, NO_PROC)).toBe('taken')
  })

  test.for([
    ['by init', []],
    ['by the rival, in the next container', NEW_PIDS],
  ])('as it was PID 1, now used %s', async ([, prefix], context) => {
    needs(context, 'namespaces')
    const { file } = sandbox()
    await (await blockedHolder(file, { prefix: NEW_PIDS })).kill()
    expect(await tryInChild(file, {}, { ...NO_PROC, prefix })).toBe('taken')
  })
})

test('two containers with no facts and the same PID exclude each other by the heartbeat', async (context) => {
  needs(context, 'namespaces')
  const { file } = sandbox()
  const container = { ...NOTHING, prefix: NEW_PIDS }
  const hold = ({ sf, say, hear }, file) => sf.withLock(file, () => hear(say('held')))
  await start(hold, [file], container).next()
  expect(await tryInChild(file, { timeout: 200 }, container)).toBe('ELOCKED')
})

test("a process with no facts writes, locks, and recovers a killed holder's lock", async () => {
  const { file, contents } = sandbox({ f: '1' })
  await (await blockedHolder(`${file}.lock`, NOTHING)).kill()

  const main = async ({ sf }, file) => {
    await sf.updateJson(file, (n) => n + 1)
    sf.updateJsonSync(file, (n) => n + 1, { lock: { kind: 'lease' } })
    await sf.writeFile(file, '0', { flag: 'a' })
    return sf.withLockSync(`${file}.lock`, ({ owner }) => Object.keys(owner))
  }
  expect([await run(main, [file], NOTHING), contents()]).toEqual([['pid', 'since'], { f: '30' }])
})
