// The public locking functions.

import { recoverForLock, transactionOfLock, type UnfinishedTransaction } from './journal/recover.js'
import { inspectAfresh } from './lock/inspect.js'
import { type LockOptions, type LockSettings, lockSettings } from './lock/options.js'
import { Share } from './lock/share.js'
import { inCallOrder } from './order/call-order.js'
import { runIn, Scope } from './order/scope.js'
import { checkCallback } from './sys/arguments.js'
import { explaining, type LockOwner } from './sys/errors.js'
import { absolutePath, type FilePath, isKnownLocal, realEntry } from './sys/paths.js'
import {
  calling,
  finishing,
  isThenable,
  orUndo,
  runAsync,
  runSync,
  type Task,
  withBlocking,
} from './sys/task.js'

interface LockFacts {
  /** The lock file, with the symlinks in its directories resolved. */
  readonly path: string
  readonly owner: LockOwner
  /** The dead or silent holder from whom the lock was taken, if its lock named one. */
  readonly recoveredFrom: LockOwner | undefined
  /** Aborts, with an ECOMPROMISED error as its reason, when the lock is found to be lost. */
  readonly signal: AbortSignal
}
export interface Lock extends LockFacts, AsyncDisposable {
  /** Harmless a second time, and never removes another holder's lock. */
  release(): Promise<void>
}
export interface LockSync extends LockFacts, Disposable {
  /** Harmless a second time, and never removes another holder's lock. */
  release(): void
}
export interface LockStatus {
  state: 'free' | 'held' | 'stale'
  owner?: LockOwner
  /** For a file's own lock, `<file>.lock`: a transaction on that file that is under way or was cut off. */
  transaction?: UnfinishedTransaction
}

function handleOf(share: Share, run: (task: Task) => unknown, dispose: symbol): object {
  const { path, owner, recoveredFrom } = share.lock
  let released: unknown

  function release(): unknown {
    // A second caller waits for the first, but only the first is told of a failure.
    if (isThenable(released)) return released.then(undefined, () => {})
    released = run(share.release())
    return released
  }

  const handle = { path, owner, recoveredFrom, release, [dispose]: release }
  // Most callers never read the signal, and it is slow to create.
  return Object.defineProperty(handle, 'signal', { get: () => share.lock.signal })
}

const asyncHandle = (share: Share): Lock => handleOf(share, runAsync, Symbol.asyncDispose) as Lock
const syncHandle = (share: Share): LockSync => handleOf(share, runSync, Symbol.dispose) as LockSync

/** Whoever takes a file's own lock is about to use that file, so a transaction on it is ended first. */
export function* acquire(path: string, settings: LockSettings): Task<Share> {
  const { real } = yield* inCallOrder(path, 'lock', () => lookUp(path), settings.signal)
  const share = yield* Share.acquire(real, settings)

  yield* orUndo(recoverForLock(share.lock), () => share.release())
  return share
}

function* lookUp(path: string): Task<{ real: string }> {
  // A trip to the pool would be a third of the time of a lock that is taken again and again.
  const blocking = isKnownLocal(path) ? 'lookup' : 'none'
  const real = yield* explaining('lock', path, withBlocking(blocking, realEntry(path)))
  return { real }
}

function* checkAndAcquire(path: FilePath, options: LockOptions | undefined): Task<Share> {
  const absolute = absolutePath(path)
  return yield* acquire(absolute, lockSettings(absolute, options))
}

function* holding<L, T>(
  path: FilePath,
  callback: (lock: L) => T | PromiseLike<T>,
  options: LockOptions | undefined,
  handle: (share: Share) => L,
): Task<T> {
  checkCallback(String(path), callback)
  const share = yield* checkAndAcquire(path, options)

  const body = calling(() => callback(handle(share)))
  const value = yield* finishing(runIn(new Scope('holder', [share]), body), () => share.release())

  if (share.lock.loss) throw share.lock.loss
  return value
}

/**
 * Takes the lock whose file is `path`.
 * @throws ELOCKED when the time runs out, ENOTLOCK if something that is no lock is at `path`.
 * @example
 * await using lock = await acquireLock('backup.pid', { timeout: 0 })
 */
export async function acquireLock(path: FilePath, options?: LockOptions): Promise<Lock> {
  const share = await runAsync(checkAndAcquire(path, options))
  return asyncHandle(share.lendOut())
}

/**
 * The blocking twin of {@link acquireLock}.
 * @throws EDEADLK, at once, if this thread holds the lock. With `timeout: 0` that is ELOCKED.
 */
export function acquireLockSync(path: FilePath, options?: LockOptions): LockSync {
  return syncHandle(runSync(checkAndAcquire(path, options)).lendOut())
}

/**
 * Runs `callback` under a lock, and resolves to its value. Code inside it can take the same lock again,
 * unless that call has `reentrant: false`.
 * @throws As {@link acquireLock} does, and ECOMPROMISED if the lock was lost while the callback ran.
 * @example
 * await withLock('backup.pid', (lock) => backUp({ signal: lock.signal }))
 */
export function withLock<T>(
  path: FilePath,
  callback: (lock: Lock) => T | PromiseLike<T>,
  options?: LockOptions,
): Promise<T> {
  return runAsync(holding(path, callback, options, asyncHandle))
}

/** The blocking twin of {@link withLock}. */
export function withLockSync<T>(path: FilePath, callback: (lock: LockSync) => T, options?: LockOptions): T {
  return runSync(holding(path, callback, options, syncHandle))
}

/**
 * Says whether a lock is free, held or stale, and changes nothing.
 * @throws ENOTLOCK if something that is no lock is at `path`.
 * @example
 * const { state, owner } = await inspectLock('backup.pid')
 */
export async function inspectLock(path: FilePath, options?: Pick<LockOptions, 'stale'>): Promise<LockStatus> {
  const absolute = absolutePath(path)
  const { stale } = lockSettings(absolute, options)
  const status = await runAsync(inspect(absolute, stale))
  const transaction = await runAsync(transactionOfLock(absolute))
  return transaction ? { ...status, transaction } : status
}

export function* inspect(absolute: string, stale: number): Task<LockStatus> {
  const seen = yield* inspectAfresh(absolute, stale)
  if (!seen) return { state: 'free' }
  return { state: seen.verdict === 'held' ? 'held' : 'stale', ...(seen.owner && { owner: seen.owner }) }
}
