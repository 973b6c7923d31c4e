import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import {
  acquireLock,
  acquireLockSync,
  inspectLock,
  ShadowFile,
  withLock,
  withLockSync,
  writeFile,
} from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { NEW_MOUNTS, run, start } from '../support/child.js'
import { failure, sandbox } from '../support/files.js'
import { age, amendRecord, holder, leaveDeadLock, recordOf } from '../support/locks.js'
import { needs } from '../support/needs.js'

describe.each([
  ['async', acquireLock, withLock],
  ['blocking', acquireLockSync, withLockSync],
])('%s', (_, acquire, guarded) => {
  test('the file has the PID alone on line 1 and the record on line 2', async () => {
    const { file, read, list } = sandbox()
    const lock = await acquire(file, { stale: 9000 })
    expect([list(), read('f').split('\n')[0]]).toEqual([['f'], `${process.pid}`])
    expect(recordOf(file)).toMatchObject({
      version: 1,
      host: os.hostname(),
      stale: 9000,
      since: lock.owner.since.toISOString(),
    })
    expect([await inspectLock(file), lock.recoveredFrom]).toEqual([
      { state: 'held', owner: lock.owner },
      undefined,
    ])
    await lock.release()
    expect([await inspectLock(file), list()]).toEqual([{ state: 'free' }, []])
  })

  test("the callback's value or error comes back, and the lock is released", async () => {
    const { file, list } = sandbox()
    expect(await guarded(file, () => 7)).toBe(7)
    expect(await failure(() => guarded(file, () => JSON.parse('')))).toBeInstanceOf(SyntaxError)
    expect(list()).toEqual([])
  })

  test.each([0, 60])('with timeout %d, ELOCKED says who holds it and since when', async (timeout) => {
    const { file, list } = sandbox()
    const { pid } = await holder(file)
    const error = await failure(() => guarded(file, () => expect.unreachable(), { timeout }))
    expect(error).toMatchObject({ code: 'ELOCKED', path: file, owner: { pid } })
    expect(error.message).toContain(`process ${pid} on ${os.hostname()} since ${recordOf(file).since}`)
    expect(list()).toEqual(['f'])
  })

  test("a second release, or the release of a lost lock, leaves the next holder's alone", async () => {
    const { file } = sandbox()
    const first = await acquire(file)
    await first.release()
    const lost = await acquire(file)
    fs.rmSync(file)
    const { pid } = await holder(file)
    await first.release()
    await lost.release()
    expect([recordOf(file).pid, lost.signal.reason.code]).toEqual([pid, 'ECOMPROMISED'])
  })

  test('the callback form reports a lock that was lost meanwhile', async () => {
    const { file } = sandbox()
    expect((await failure(() => guarded(file, () => fs.rmSync(file)))).code).toBe('ECOMPROMISED')
  })

  test.each([
    ['does not start with a PID', (file) => fs.writeFileSync(file, 'GEM\n  specs:\n')],
    ['does not start with a PID', (file) => fs.writeFileSync(file, '0\n')],
    ['does not start with a PID', (file) => fs.writeFileSync(file, '-1\n')],
    ['holds more than a PID', (file) => fs.writeFileSync(file, '4000000\n17\n')],
    ['a symlink', (file) => fs.symlinkSync('elsewhere', file)],
    ['a FIFO', (file) => execFileSync('mkfifo', [file])],
    ['bytes', (file) => [fs.writeFileSync(file, ''), fs.truncateSync(file, 2 ** 36)]],
    ['a directory with files', (file) => fs.mkdirSync(`${file}/inner`, { recursive: true })],
  ])('what is no lock is refused and left alone: %s (%#)', async (what, make) => {
    const { file, list } = sandbox()
    make(file)
    fs.lutimesSync(file, 1, 1)
    for (const kind of ['pid', 'lease']) {
      const error = await failure(() => acquire(file, { kind, timeout: Infinity }))
      expect(error).toMatchObject({ code: 'ENOTLOCK', message: expect.stringContaining(what) })
    }
    expect([list(), fs.lstatSync(file).mtimeMs]).toEqual([['f'], 1000])
  })

  test('a missing directory is reported as that', async () => {
    const { at } = sandbox()
    expect((await failure(() => acquire(at('no/f')))).message).toMatch(
      /^ENOENT.*no\/f.*directory does not exist/,
    )
  })
})

test('a full disk is reported as that', async (context) => {
  needs(context, 'namespaces')
  const { dir } = sandbox()
  const [error, left] = await run(
    async ({ sf, fs, sh, attempt }, dir) => {
      sh('mount -t tmpfs -o size=4k none "$1"; echo > "$1/filler"', dir)
      return [await attempt(() => sf.acquireLock(`${dir}/f`)), fs.readdirSync(dir)]
    },
    [dir],
    { prefix: NEW_MOUNTS },
  )
  expect([error.code, left]).toEqual(['ENOSPC', ['filler']])
})

test('a record of a newer version counts as held, whatever else it says', async () => {
  const { file } = sandbox()
  await leaveDeadLock(file)
  amendRecord(file, { version: 2 })
  age(file)
  await expect(acquireLock(file, { timeout: 0 })).rejects.toMatchObject({ code: 'ELOCKED' })
})

test('a signal ends the wait, for a lock and for a write', async () => {
  const { file, list } = sandbox()
  await holder(`${file}.lock`)
  const signal = AbortSignal.timeout(150)
  const waits = [acquireLock(`${file}.lock`, { signal }), writeFile(file, 'x', { lock: true, signal })]
  expect((await Promise.all(waits.map(failure))).map(({ name }) => name)).toEqual([
    'AbortError',
    'AbortError',
  ])
  expect(list()).toEqual(['f.lock'])
})

test('all spellings of a target share its lock, before it exists', async () => {
  const { file, at, dir } = sandbox()
  fs.symlinkSync('f', at('link'))
  fs.symlinkSync('.', at('here'))
  const shadow = await ShadowFile.open(file, { lock: true })
  const codes = await run(
    ({ sf }) =>
      Promise.all(
        ['f', 'link', 'here/f', './here/link'].map((name) =>
          sf.writeFile(name, 'x', { lock: { timeout: 0 } }).catch(({ code }) => code),
        ),
      ),
    [],
    { cwd: dir },
  )
  expect(codes).toEqual(Array(4).fill('ELOCKED'))
  await shadow.discard()
})

test('the heartbeat renews the lock, and notices its loss without throwing', async () => {
  const { file } = sandbox()
  const lock = await acquireLock(file, { stale: 30 })
  const watcher = fs.watch(file)
  age(file)
  while (Date.now() - fs.statSync(file).mtimeMs > 60_000) await once(watcher, 'change')
  watcher.close()
  fs.rmSync(file)
  await once(lock.signal, 'abort')
  expect(lock.signal.reason.code).toBe('ECOMPROMISED')
  await lock.release()
})

describe.each(['pid', 'lease'])('a %s lock', (kind) => {
  test.each(['acquireLock', 'acquireLockSync'])(
    'from %s does not keep its process alive, and is released at exit',
    async (acquire) => {
      const { file, list } = sandbox()
      expect(
        await run(
          async ({ sf }, acquire, file, kind) => (await sf[acquire](file, { kind })).path,
          [acquire, file, kind],
        ),
      ).toBe(file)
      expect(list()).toEqual([])
    },
  )

  test.each(['SIGINT', 'SIGTERM'])('is released on %s', async (signal) => {
    const { file, list } = sandbox()
    const child = await holder(file, { kind })
    expect([await child.kill(signal), list()]).toEqual([signal, []])
  })
})

test('a loop of awaited lock calls lets timers and signals through', async () => {
  const { file, list } = sandbox()
  const child = start(
    async ({ sf, say }, file) => {
      setTimeout(say, 20, 'timer')
      for (;;) await sf.withLock(file, () => {})
    },
    [file],
  )
  expect([await child.next(), await child.kill('SIGINT'), list()]).toEqual(['timer', 'SIGINT', []])
})

test('a signal that comes while the callback blocks is not lost in the release', async () => {
  const { file, list } = sandbox()
  const main = ({ sf }, file) => sf.withLock(file, () => void process.kill(process.pid, 'SIGINT'))
  expect([await start(main, [file]).exited, list()]).toEqual(['SIGINT', []])
})

test('an abort during the try that wins gives the lock back', async () => {
  const { file, list } = sandbox()
  const outcome = await run(
    async ({ sf, fs, intercept }, file) => {
      const controller = new AbortController()
      intercept((name) => name === 'link' && controller.abort())
      return sf
        .acquireLock(file, { signal: controller.signal })
        .catch((error) => [error.name, fs.existsSync(file)])
    },
    [file],
  )
  expect([outcome, list()]).toEqual([['AbortError', false], []])
})

test('a waiter looks at the lock at a bounded rate, and writes nothing', async () => {
  const { file } = sandbox()
  await holder(file)
  const counts = await run(
    async ({ sf, intercept, attempt }, file) => {
      const counts = { read: 0, write: 0 }
      intercept((name) => name in counts && counts[name]++)
      await attempt(() => sf.acquireLock(file, { timeout: 1000 }))
      return counts
    },
    [file],
  )
  expect(counts.write).toBe(1)
  expect(counts.read).toBeLessThan(70)
})

test('a waiter does not judge a lock that has changed since its last look', async () => {
  const { file } = sandbox()
  await holder(file)
  const judged = await run(
    async ({ sf, fs, intercept, attempt }, file) => {
      let opens = 0
      intercept((name, [path]) => {
        if (name === 'lstat' && path === file) fs.chmodSync(file, 0o644)
        if (name === 'open' && path === file) opens++
      })
      await attempt(() => sf.acquireLock(file, { timeout: 1000 }))
      return opens
    },
    [file],
  )
  expect(judged).toBeLessThan(5)
})

test('a neighbour that takes the lock again at once does not starve a waiter', async () => {
  const { file } = sandbox()
  const busy = start(
    ({ sf, say }, file) => {
      const pause = new Int32Array(new SharedArrayBuffer(4))
      for (let i = 0; ; i++) sf.withLockSync(file, () => [i || say('busy'), Atomics.wait(pause, 0, 0, 100)])
    },
    [file],
  )
  await busy.next()
  for (let i = 0; i < 3; i++) expect(await withLock(file, () => i, { timeout: 10_000 })).toBe(i)
  await busy.kill()
})

test("a descriptor from a mock of fs that has ended is not closed, as its number may be the application's", async () => {
  const { file } = sandbox()
  const isStillOpen = await run(
    ({ sf, fs, intercept }, file) => {
      let kept
      intercept((name, [fd]) => {
        if (name === 'write') kept = fd
      })
      const lock = sf.acquireLockSync(file)

      // As when the mock ends: its file is gone, and the number belongs to another.
      fs.unlinkSync(file)
      fs.closeSync(kept)
      let own = -1
      while (own < kept) own = fs.openSync('/dev/zero', 'r')

      lock.release()
      return fs.fstatSync(kept).isCharacterDevice()
    },
    [file],
  )
  expect(isStillOpen).toBe(true)
})

test.each(Object.entries({ acquireLock, acquireLockSync }))(
  'the handle of %s works through a wrapper',
  async (_, acquire) => {
    const { at, list } = sandbox()
    const lock = await acquire(at('lock'))
    const wrapper = new Proxy(lock, {})

    expect(wrapper.signal).toBe(lock.signal)
    expect(Object.create(lock).signal).toBe(lock.signal)

    await wrapper.release()
    expect(list()).toEqual([])
  },
)
