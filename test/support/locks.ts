import fs from 'node:fs'
import { start } from './child.js'

/** A process that holds the lock until it is sent a line. */
export async function holder(path, options = {}, spawnOptions = {}) {
  const hold = async ({ sf, say, hear }, path, options) => {
    const lock = await sf.acquireLock(path, options)
    say('held')
    await hear()
    await lock.release()
  }
  const child = start(hold, [path, options], spawnOptions)
  await child.next()
  return child
}

export async function leaveDeadLock(path) {
  const child = await holder(path)
  await child.kill()
  return child.pid
}

export const recordOf = (path) => JSON.parse(fs.readFileSync(path, 'utf8').split('\n')[1])

export function amendRecord(path, changes) {
  const record = { ...recordOf(path), ...changes }
  fs.writeFileSync(path, `${record.pid}\n${JSON.stringify(record)}\n`)
}

/** Makes the last heartbeat an hour old. */
export function age(path) {
  const then = new Date(Date.now() - 3_600_000)
  fs.utimesSync(path, then, then)
}
