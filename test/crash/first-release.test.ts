// Processes of each release and of this checkout share one lock.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { afterAll, beforeEach, describe, expect, test } from 'vitest'
import { launch, NEW_PIDS, run, start } from '../support/child.js'
import { ROOT, sandbox } from '../support/files.js'
import { buildRelease, RELEASES } from '../support/first-release.js'
import { needs } from '../support/needs.js'

const checkouts = fs.mkdtempSync(path.join(os.tmpdir(), 'shadowfile-'))
const BUILDS = {
  ...Object.fromEntries(RELEASES.map((commit) => [commit, path.join(checkouts, commit, 'dist')])),
  new: path.join(ROOT, 'dist'),
}
const [FIRST] = RELEASES
const entry = (release) => path.join(BUILDS[release], 'index.js')

beforeEach((context) => {
  for (const commit of RELEASES) buildRelease(context, commit, path.join(checkouts, commit))
}, 300_000)
afterAll(() => fs.rmSync(checkouts, { recursive: true, force: true }))

/** A process with an open, locked shadow, which it commits when it is sent a line. */
async function writer(release, file, lock, spawnOptions = {}) {
  const main = async ({ require, say, hear, attempt }, entry, file, lock) => {
    const shadow = await require(entry).ShadowFile.open(file, { lock })
    await shadow.write('first')
    say('open')
    await hear()
    return (await attempt(() => shadow.commit())).code ?? 'committed'
  }
  const child = start(main, [entry(release), file, lock], spawnOptions)
  await child.next()
  return child
}

/** Writes under the lock. Gives the PID that it took the lock from, 'free', or the error's code. */
function contend(release, file, { path = `${file}.lock`, ...options }) {
  const main = async ({ require, attempt }, entry, file, path, options) => {
    const sf = require(entry)
    const write = async (lock) => {
      await sf.writeFile(file, 'second', { lock: { path } })
      return lock.recoveredFrom?.pid ?? 'free'
    }
    const { value, code } = await attempt(() => sf.withLock(path, write, options))
    return value ?? code
  }
  return run(main, [entry(release), file, path, options])
}

describe.each(
  RELEASES.flatMap((commit) => [
    [commit, 'new'],
    ['new', commit],
  ]),
)('a holder of release %s and a contender of %s', (first, second) => {
  test.each(['pid', 'lease'])('exclude each other (%s)', async (kind) => {
    const { file, contents } = sandbox({ f: 'old' })
    const holder = await writer(first, file, { kind })
    expect(await contend(second, file, { timeout: 200 })).toBe('ELOCKED')
    holder.send()
    expect([await holder.next(), await contend(second, file, { timeout: 0 })]).toEqual(['committed', 'free'])
    expect(contents()).toEqual({ f: 'second' })
  })

  test('agree on the owner', async () => {
    const { file } = sandbox()
    const holder = await writer(first, file, true)
    const inspect = ({ require }, entry, path) => require(entry).inspectLock(path)
    const status = await run(inspect, [entry(second), `${file}.lock`])
    expect(status).toMatchObject({ state: 'held', owner: { pid: holder.pid, host: os.hostname() } })
  })

  test.for(['pid', 'lease'])('go by the heartbeat across PID namespaces (%s)', async (kind, context) => {
    needs(context, 'namespaces')
    const { file } = sandbox()
    const holder = await writer(first, file, { kind, stale: 2000 }, { prefix: NEW_PIDS })
    expect(await contend(second, file, { stale: 2000, timeout: 4000 })).toBe('ELOCKED')
    holder.send()
    expect(await holder.next()).toBe('committed')
  })

  test.each(['f.lock', 'locks/f'])(
    'a dead holder is taken over at once, with its shadow (%s)',
    async (name) => {
      const { file, at, contents } = sandbox({ f: 'old', 'locks/keep': '' })
      const holder = await writer(first, file, { path: at(name) })
      await holder.kill()
      expect(await contend(second, file, { path: at(name), timeout: 0 })).toBe(holder.pid)
      expect(contents()).toEqual({ f: 'second', locks: null })
    },
  )

  test('a paused holder in this PID namespace keeps its lock', async () => {
    const { file } = sandbox()
    const holder = await writer(first, file, { stale: 100 })
    holder.kill('SIGSTOP')
    expect(await contend(second, file, { stale: 100, timeout: 1000 })).toBe('ELOCKED')
  })

  test.for(['f.lock', 'locks/f'])(
    'a holder paused elsewhere at its rename is fenced (%s)',
    async (name, context) => {
      needs(context, 'namespaces')
      const { file, at, contents } = sandbox({ f: 'old', 'locks/keep': '' })
      const main = async ({ require, say, hearSync, intercept, attempt }, entry, file, path) => {
        intercept((name, [, to]) => name === 'rename' && to === file && [say('paused'), hearSync()])
        const writing = () => require(entry).writeFile(file, 'first', { lock: { path, stale: 300 } })
        const { code, committed = false } = await attempt(writing)
        return [code, committed]
      }
      const loser = start(main, [entry(first), file, at(name)], { prefix: NEW_PIDS })
      await loser.next()
      expect(await contend(second, file, { path: at(name) })).toBe(1)
      loser.send()
      expect([await loser.next(), contents()]).toEqual([
        ['ECOMPROMISED', false],
        { f: 'second', locks: null },
      ])
    },
  )

  test("the command's lock lasts as long as its job, when the command is killed", async () => {
    const { file } = sandbox()
    const job = ['sh', '-c', 'echo $$; exec sleep 60']
    const bin = path.join(BUILDS[first], 'cli.cjs')
    const command = launch([process.execPath, bin, 'lock', `${file}.lock`, '--', ...job])
    const pid = Number(await command.line())
    await command.kill()
    const whileRunning = await contend(second, file, { timeout: 0 }).finally(() =>
      process.kill(pid, 'SIGKILL'),
    )
    expect([whileRunning, await contend(second, file, {})]).toEqual(['ELOCKED', command.pid])
  })

  test('in one thread, they exclude each other', async () => {
    const { file } = sandbox()
    const main = async ({ require, attempt }, file, first, second) => {
      await require(first).acquireLock(file)
      return (await attempt(() => require(second).acquireLock(file, { timeout: 0 }))).code
    }
    expect(await run(main, [file, entry(first), entry(second)])).toBe('ELOCKED')
  })

  test('in one process, both clean up when a signal ends it', async () => {
    const { dir, list } = sandbox()
    const main = async ({ require, say, hear }, dir, ...entries) => {
      for (const [i, entry] of entries.entries())
        await require(entry).ShadowFile.open(`${dir}/${i}`, { lock: true })
      say('open')
      await hear()
    }
    const child = start(main, [dir, entry(first), entry(second)])
    await child.next()
    expect([await child.kill('SIGTERM'), list()]).toEqual(['SIGTERM', []])
  })
})

test('9 processes of all releases make 900 increments', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const main = async ({ require, fs }, entry, file, take) => {
    // Plain writes, so that nothing but the lock keeps the count.
    const add = () => fs.writeFileSync(file, `${Number(fs.readFileSync(file, 'utf8')) + 1}`)
    for (let i = 0; i < 100; i++) await require(entry)[take](`${file}.lock`, add)
    return 'done'
  }
  const count = (release) =>
    ['withLock', 'withLock', 'withLockSync'].map((take) => run(main, [entry(release), file, take]))
  await Promise.all(Object.keys(BUILDS).flatMap(count))
  expect(contents()).toEqual({ f: '900' })
})

test('processes of all releases that race for a dead lock have one winner in each round', async () => {
  const { file } = sandbox()
  await (await writer(FIRST, file, true)).kill()
  const record = fs.readFileSync(`${file}.lock`)
  const main = async ({ require, say, hear, attempt }, entry, path) => {
    for (const sf = require(entry); ; ) {
      say('ready')
      await hear()
      const { value: lock, code } = await attempt(() => sf.acquireLock(path, { timeout: 0 }))
      say(code ?? 'won')
      await hear()
      await lock?.release()
    }
  }
  const racers = [...RELEASES, 'new', 'new'].map((release) => start(main, [entry(release), `${file}.lock`]))
  const hearAll = () => Promise.all(racers.map((racer) => racer.next()))
  const step = () => hearAll(racers.map((racer) => racer.send()))
  await hearAll()
  for (let round = 0; round < 200; round++) {
    fs.writeFileSync(`${file}.lock`, record)
    expect((await step()).sort()).toEqual(['ELOCKED', 'ELOCKED', 'ELOCKED', 'won'])
    await step()
  }
})

test("an overdue holder's release lets no third process in while the old release is taking over", async (context) => {
  needs(context, 'namespaces')
  const { file } = sandbox()
  const path = `${file}.lock`
  const overdue = start(
    ({ sf, say, hearSync }, path) => sf.withLock(path, () => void [say('held'), hearSync()], { stale: 300 }),
    [path],
    { prefix: NEW_PIDS },
  )
  await overdue.next()
  const takeOver = async ({ require, say, hearSync, intercept, attempt }, entry, path) => {
    intercept((name, [, to]) => name === 'rename' && to === path && [say('checked'), hearSync()])
    return (await attempt(() => require(entry).acquireLock(path, { timeout: 2000 }))).code ?? 'taken'
  }
  const taker = start(takeOver, [entry(FIRST), path])
  await taker.next()
  overdue.send()
  await overdue.exited

  expect(await contend(FIRST, file, { timeout: 0 })).toBe('ELOCKED')
  // Its rename has been cancelled, so it judges the record again.
  taker.process.stdin.write('..')
  expect(await taker.next()).toBe('checked')
  expect(await taker.next()).toBe('taken')
})
