// Making the names in a directory durable.

import { dirname } from 'node:path'
import { unless } from './errors.js'
import * as fs from './fs.js'
import { NO_DIRECTORY_SYNC } from './platform/codes.js'
import { TO_FSYNC } from './platform/files.js'
import { type Blocking, runAsync, runSync, step, type Task, withBlocking } from './task.js'

interface Syncing {
  running: Promise<boolean>
  next?: Promise<boolean>
}
const syncing = new Map<string, Syncing>()

/** Makes the changes made so far to a directory durable. False where that is not possible. */
export function syncDirectory(path: string, blocking: Blocking = 'none'): Task<boolean> {
  return step(
    () => runSync(openAndSync(path)),
    () => {
      const current = syncing.get(path)
      if (!current) return start(path, blocking)

      // The running fsync may have begun before our rename, so all callers that come meanwhile share the next one.
      // If it fails they fail too: the kernel reports a lost write once, and it may have been theirs.
      current.next ??= current.running.then(() => start(path, blocking))
      return current.next
    },
  )
}

function start(path: string, blocking: Blocking): Promise<boolean> {
  const current: Syncing = { running: runAsync(withBlocking(blocking, openAndSync(path))) }
  syncing.set(path, current)
  current.running.then(
    () => current.next === undefined && syncing.delete(path),
    () => syncing.delete(path),
  )
  return current.running
}

function* openAndSync(path: string): Task<boolean> {
  const synced = yield* unless(NO_DIRECTORY_SYNC, fs.withOpen(path, TO_FSYNC, fs.fsyncIfSupported))
  return synced ?? false
}

/**
 * Fsyncs every directory above `directory`, as another writer may have made one and not yet fsynced it.
 * False if that is not possible for the parent of a directory that we made. `created` is the topmost of those.
 */
export function* syncAncestors(
  directory: string,
  created?: string,
  sync: (directory: string) => Task<boolean> = syncDirectory,
): Task<boolean> {
  let durable = true

  for (let path = directory; path !== dirname(path); path = dirname(path)) {
    const synced = yield* sync(dirname(path))
    if (!synced && created !== undefined && path.length >= created.length) durable = false
  }
  return durable
}
