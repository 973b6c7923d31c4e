import { inspectLock, withLock } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { run, start } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { age, holder } from '../support/locks.js'

async function theirs(file) {
  const child = start(
    async ({ require, say, hear }, file) => {
      const release = await require('proper-lockfile').lock(file)
      say('held')
      await hear()
      await release()
    },
    [file],
  )
  await child.next()
  return child
}

describe.each(['pid', 'lease'])('a %s lock', (kind) => {
  test('is excluded by proper-lockfile until that releases', async () => {
    const { file } = sandbox({ f: '' })
    const child = await theirs(file)
    await expect(withLock(`${file}.lock`, () => {}, { kind, timeout: 0 })).rejects.toMatchObject({
      code: 'ELOCKED',
    })
    child.send()
    expect([await withLock(`${file}.lock`, () => 'taken', { kind }), await child.exited]).toEqual([
      'taken',
      0,
    ])
  })

  test('excludes proper-lockfile', async () => {
    const { file } = sandbox({ f: '' })
    await holder(`${file}.lock`, { kind })
    const error = await run(
      ({ require, attempt }, file) => attempt(() => require('proper-lockfile').lock(file)),
      [file],
    )
    expect(error.code).toBe('ELOCKED')
  })

  test('recovers its stale directory', async () => {
    const { file, list } = sandbox({ f: '' })
    await (await theirs(file)).kill()
    expect(await inspectLock(`${file}.lock`)).toEqual({ state: 'held' })
    age(`${file}.lock`)
    expect([await withLock(`${file}.lock`, () => 'taken', { kind, timeout: 0 }), list()]).toEqual([
      'taken',
      ['f'],
    ])
  })
})

test('a lease that was taken over neither throws from a timer nor removes the new lock', async () => {
  const { file } = sandbox()
  const loser = start(
    async ({ sf, say, hearSync, hear }, file) => {
      const lock = await sf.acquireLock(file, { kind: 'lease' })
      lock.signal.onabort = () => say(lock.signal.reason.code)
      say('held')
      hearSync()
      await hear()
      await lock.release()
    },
    [file],
  )
  await loser.next()
  age(file)
  await withLock(
    file,
    async () => {
      loser.process.stdin.write('.')
      expect(await loser.next()).toBe('ECOMPROMISED')
      loser.send()
      expect([await loser.exited, (await inspectLock(file)).state]).toEqual([0, 'held'])
    },
    { kind: 'lease' },
  )
})
