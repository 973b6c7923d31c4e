// Making the names in a directory durable.
import nodePath from 'node:path'
import { unless } from './errors.js'
import * as fs from './fs.js'
import { NO_DIRECTORY_SYNC } from './platform/codes.js'
import { TO_FSYNC } from './platform/files.js'
import { quietly, runAsync, runSync, step, type Task } from './task.js'

interface Syncing {
  running: Promise<boolean>
  next?: Promise<boolean>
}
const syncing = new Map<string, Syncing>()
const openedAhead = new Set<string>()

/** Makes the changes made so far to a directory durable. False where that is not possible. */
export function syncDirectory(path: string): Task<boolean> {
  return step(
    () => runSync(openAndSync(path)),
    () => {
      const current = syncing.get(path)
      if (!current) return start(path)

      // The running fsync may have begun before our rename, so all who come meanwhile share the next.
      // If it fails they fail too: the kernel reports a lost write once, and it may have been theirs.
      current.next ??= current.running.then(() => start(path))
      return current.next
    },
  )
}

/** The directory of a lone writer, which opens it while the rename runs. A crowd shares its fsyncs instead. */
export class Directory {
  readonly path: string
  #fd: number | undefined

  private constructor(path: string) {
    this.path = path
  }

  static of(file: string): Directory {
    return new Directory(nodePath.dirname(file))
  }

  *openAhead(): Task {
    if (syncing.has(this.path) || openedAhead.has(this.path)) return

    openedAhead.add(this.path)
    this.#fd = yield* quietly(fs.openOnce(this.path, TO_FSYNC, 0))
    if (this.#fd === undefined) openedAhead.delete(this.path)
  }

  *sync(): Task<boolean> {
    if (this.#fd === undefined) return yield* syncDirectory(this.path)

    const synced = yield* unless(NO_DIRECTORY_SYNC, fsync(this.#fd))
    return synced ?? false
  }

  *close(): Task {
    const fd = this.#fd
    if (fd === undefined) return

    this.#fd = undefined
    openedAhead.delete(this.path)
    yield* fs.close(fd)
  }
}

function start(path: string): Promise<boolean> {
  const current: Syncing = { running: runAsync(openAndSync(path)) }
  syncing.set(path, current)
  current.running.then(
    () => current.next === undefined && syncing.delete(path),
    () => syncing.delete(path),
  )
  return current.running
}

function* openAndSync(path: string): Task<boolean> {
  const synced = yield* unless(NO_DIRECTORY_SYNC, fs.withOpen(path, TO_FSYNC, fsync))
  return synced ?? false
}

function* fsync(fd: number): Task<true> {
  yield* fs.fsync(fd)
  return true
}
