// What the next holder of a file's lock does about a transaction that was cut off.
import nodePath from 'node:path'
import type { HeldLock } from '../lock/held-lock.js'
import { lockSettings } from '../lock/options.js'
import { Share } from '../lock/share.js'
import { explaining, ShadowFileError, unless } from '../sys/errors.js'
import { askAgain, refreshDirectory } from '../sys/name-cache.js'
import { companionPath, defaultLockPath, lockedFileOf } from '../sys/names.js'
import { realPath } from '../sys/paths.js'
import { hasCode } from '../sys/platform/codes.js'
import { finishing, forEach, quietly, type Task } from '../sys/task.js'
import { conclude } from './conclude.js'
import { describeTransaction, type UnfinishedTransaction } from './describe.js'
import type { Conflict } from './finish.js'
import type { Pointer } from './format.js'
import { loadPointer, pointsBack } from './load.js'
import { pointerPath } from './names.js'
import { removeTraces } from './pointer.js'

/** Finishes or drops the transaction that `target` is part of, if there is one. The caller holds the file's lock. */
export function* recover(target: string, lock: HeldLock): Task<string[]> {
  // Making the lock has refreshed its own directory.
  const directory = nodePath.dirname(target)
  if (directory !== nodePath.dirname(lock.path)) yield* refreshDirectory(directory)
  if (!lock.isLocal) yield* askAgain(pointerPath(target))

  const pointer = yield* loadPointer(pointerPath(target))
  if (!pointer) return []

  const { paths, conflicts } = yield* explaining('recover', target, conclude(pointer))
  const tidying = explaining('recover', target, tidy(pointer, lock, paths))

  const [conflict] = conflicts
  if (!conflict) {
    yield* tidying
    return []
  }

  // With the journal gone, nobody else would tell of the conflict.
  yield* quietly(tidying)
  throw conflictError(conflict, conflicts)
}

/** Runs `work` under a file's usual lock. False if that is busy: its holder has then done the same. */
export function* ifFree(target: string, work: (lock: HeldLock) => Task<unknown>): Task<boolean> {
  let share: Share

  try {
    share = yield* lockForRecovery(target)
  } catch (error) {
    if (hasCode(error, 'ELOCKED')) return false
    throw error
  }

  yield* finishing(work(share.lock), () => share.release())
  return true
}

/** Where the usual name is taken, as by a Gemfile.lock, recoverers share that lock's guard, which has no other use. */
function* lockForRecovery(target: string): Task<Share> {
  const path = defaultLockPath(target)
  const settings = lockSettings(path, { timeout: 0 })

  const share = yield* unless(['ENOTLOCK'], Share.acquire(path, settings))
  if (share) return share
  return yield* Share.acquire(companionPath(path, 'guard'), settings)
}

/** What stays beside the other files does no harm, and goes when they are next locked. */
function* tidy(pointer: Pointer, lock: HeldLock, paths: string[]): Task {
  yield* removeTraces(pointer, lock)

  const others = paths.filter((path) => path !== pointer.target)
  yield* forEach(others, (target) => quietly(tidyIfFree({ ...pointer, target })))
}

function tidyIfFree(pointer: Pointer): Task<boolean> {
  return ifFree(pointer.target, function* (lock) {
    const isPartOfIt = yield* pointsBack(pointer.target, pointer)
    if (isPartOfIt) yield* removeTraces(pointer, lock)
  })
}

export function describeConflict({ path, kept }: Conflict): string {
  return kept
    ? `The transaction's version of '${path}' is in '${kept}'.`
    : `The transaction was to remove '${path}'.`
}

function conflictError({ path, kept }: Conflict, all: Conflict[]): ShadowFileError {
  const problem = [
    'was changed by someone else while a transaction on it was unfinished, and their version was kept.',
    ...all.map(describeConflict),
    'The rest of the transaction is done. This call did nothing else, and can be made again.',
  ]

  const error = new ShadowFileError('ECONFLICT', path, problem.join(' '))
  return Object.assign(error, kept && { stagedPath: kept })
}

export type { UnfinishedTransaction }
export { describeTransaction }

export function* recoverUnlocked(target: string, _signal?: AbortSignal): Task<string[]> {
  const pointer = yield* loadPointer(pointerPath(target))
  if (pointer) yield* ifFree(target, (lock) => recover(target, lock))
  return []
}

export function* recoverForLock(lock: HeldLock): Task<string[]> {
  const file = lockedFileOf(lock.path)
  return file ? yield* recover(file, lock) : []
}

export function* transactionOfLock(lockPath: string): Task<UnfinishedTransaction | undefined> {
  const file = lockedFileOf(lockPath)
  return file ? yield* describeTransaction(yield* realPath(file)) : undefined
}
