// A record that names a live thread, which does not hold it. test/package/lock-runtimes.test.ts has execve and snapshots.
import fs from 'node:fs'
import { acquireLock, inspectLock } from 'shadowfile'
import lockfile from 'shadowfile/proper-lockfile'
import { describe, expect, test } from 'vitest'
import { AS_MACOS } from '../platform-faults/pretend.js'
import { run } from '../support/child.js'
import { tryInChild } from '../support/contenders.js'
import { failure, ROOT, sandbox } from '../support/files.js'
import { amendRecord } from '../support/locks.js'

describe('a lock whose directory was renamed', () => {
  async function renamed() {
    const { at } = sandbox({ 'a/f': '' })
    const release = await lockfile.lock(at('a/f'), { onCompromised() {} })
    fs.renameSync(at('a'), at('b'))
    return { release, file: at('b/f') }
  }

  test('is held until it is released, and then free for this thread', async () => {
    const { release, file } = await renamed()
    expect((await failure(lockfile.lock(file))).code).toBe('ELOCKED')

    await release()
    expect(await lockfile.check(file)).toBe(false)
    await (await lockfile.lock(file))()
  })

  test('is then free for other processes too', async () => {
    const { release, file } = await renamed()
    await release()
    expect(await tryInChild(`${file}.lock`, { timeout: 0 })).toBe('taken')
  })
})

test('a record of this thread that was put back after its release is stale', async () => {
  const { file } = sandbox()
  const lock = await acquireLock(file)
  const record = fs.readFileSync(file)
  await lock.release()

  fs.writeFileSync(file, record)
  expect((await inspectLock(file)).state).toBe('stale')

  // As an earlier release writes it, whose copy in this thread cannot be asked.
  amendRecord(file, { threadId: undefined })
  expect((await inspectLock(file)).state).toBe('held')
})

describe.each([
  ['here', {}],
  ['on macOS', AS_MACOS],
])('%s, a lock is held against', (_, system) => {
  test('a second copy of the package in the same thread', async () => {
    const { file, at } = sandbox()
    for (const name of ['dist', 'package.json'])
      fs.cpSync(`${ROOT}/${name}`, at(`copy/${name}`), { recursive: true })

    const main = async ({ sf, require, attempt }, file, path) => {
      const copy = require(path)
      const tryCopy = () => attempt(() => copy.withLock(file, () => 'taken', { timeout: 0 }))
      const during = await sf.withLock(file, tryCopy)
      return [copy.withLock === sf.withLock, during.code, (await tryCopy()).value]
    }
    expect(await run(main, [file, at('copy')], system)).toEqual([false, 'ELOCKED', 'taken'])
  })

  test('a worker thread, and the other way round', async () => {
    const { file } = sandbox()
    const main = async ({ sf, thread, require, attempt }, file) => {
      const inWorker = async ({ sf, require, attempt }, file) => {
        const { parentPort } = require('node:worker_threads')
        const { code } = await attempt(() => sf.acquireLock(file, { timeout: 0 }))
        await sf.acquireLock(`${file}.2`)
        parentPort.on('message', () => {}).postMessage(code)
      }

      await sf.acquireLock(file)
      const worker = thread(inWorker, file)
      const [forWorker] = await require('node:events').once(worker, 'message')
      const { code } = await attempt(() => sf.acquireLock(`${file}.2`, { timeout: 0 }))
      await worker.terminate()
      return [forWorker, code]
    }
    expect(await run(main, [file], system)).toEqual(['ELOCKED', 'ELOCKED'])
  })
})
