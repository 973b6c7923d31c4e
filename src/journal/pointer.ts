// Placing and removing pointers. A file's pointer has the same name in every transaction, so both need its lock.
import nodePath from 'node:path'
import type { HeldLock } from '../lock/held-lock.js'
import { unless } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { DENIED, GONE, hasCode, NO_LINKS, UNSUPPORTED } from '../sys/platform/codes.js'
import { makeReadable, renameToNewName, Scratch } from '../sys/scratch.js'
import { finishing, quietly, runSync, type Task } from '../sys/task.js'
import { formatPointer, type Pointer } from './format.js'
import { loadPointerAside, pointsBack } from './load.js'
import { pointerPath } from './names.js'
import { discardStaged } from './staged.js'

/** Writes a journal or a pointer. Whoever may take the lock must be able to read it. */
export function* writeRecord(file: Scratch, text: string, syncs: boolean): Task {
  yield* file.create(0o644)
  yield* makeReadable(file)
  yield* fs.write(file.fd, Buffer.from(text), 0)

  if (syncs) yield* unless(UNSUPPORTED, fs.fsync(file.fd))
  yield* file.close()
}

export function placePointer(pointer: Pointer, lock: HeldLock, syncs: boolean): Task {
  const aside = Scratch.beside(pointer.target, lock)

  function* place(): Task {
    yield* writeRecord(aside, formatPointer(pointer), syncs)
    yield* lock.verify()

    try {
      yield* aside.renameTo(pointerPath(pointer.target))
    } catch (error) {
      if (!hasCode(error, ...GONE)) throw error

      // NFS can send the rename twice.
      const worked = yield* pointsBack(pointer.target, pointer)
      if (!worked) throw error
    }
  }

  return finishing(place(), () => quietly(aside.remove()))
}

/** Removes what a transaction whose journal is gone has left beside one file. */
export function* removeTraces(pointer: Pointer, lock: HeldLock): Task {
  yield* discardStaged(pointer.target, pointer.id, 'new')
  yield* discardStaged(pointer.target, pointer.id, 'old')
  yield* removePointer(pointer, lock)
}

function* removePointer(pointer: Pointer, lock: HeldLock): Task {
  const aside = Scratch.beside(pointer.target, lock).path
  yield* lock.verify()

  const cancel = onExit(() => runSync(removeByWayOf(aside, pointer)), [lock])
  try {
    yield* removeByWayOf(aside, pointer)
  } finally {
    cancel()
  }
}

/** After a pause, an unlink could hit a later transaction's pointer. So it is moved aside, and read there first. */
function* removeByWayOf(aside: string, { target, id }: Pointer): Task {
  const path = pointerPath(target)
  yield* unless(GONE, renameToNewName(path, aside))

  const moved = yield* quietly(loadPointerAside(aside))
  if (moved?.id !== id) yield* unless([...GONE, 'EEXIST'], putBack(aside, path))
  yield* fs.remove(aside)
}

function* putBack(aside: string, path: string): Task {
  try {
    yield* fs.link(aside, path)
  } catch (error) {
    if (!hasCode(error, ...NO_LINKS)) throw error

    const isTaken = yield* fs.lstat(path)
    if (!isTaken) yield* fs.rename(aside, path)
  }
}

export function* isMountPoint(directory: string): Task<boolean> {
  const own = yield* fs.stat(directory)
  const parent = yield* unless(DENIED, fs.stat(nodePath.dirname(directory)))

  return parent !== undefined && parent.dev !== own.dev
}
