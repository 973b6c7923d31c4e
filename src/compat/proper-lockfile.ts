// The API of proper-lockfile 4 on the PID lock. docs/migration.md lists the differences.

import nodePath from 'node:path'
import { inspect, inspectAfresh } from '../lock/inspect.js'
import { lockSettings } from '../lock/options.js'
import type { Share } from '../lock/share.js'
import { correctMtime } from '../lock/take.js'
import { acquire } from '../locks.js'
import { checkCallback, invalid } from '../sys/arguments.js'
import { setImmediate } from '../sys/clock.js'
import { explaining, type LockOwner, type ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { absolutePath, type FilePath, realPath } from '../sys/paths.js'
import { hasCode, NO_REALPATH } from '../sys/platform/codes.js'
import { quietly, runAsync, runSync, type Task } from '../sys/task.js'
import { asksForRetries, type Retries, retrying } from './retries.js'

export interface UnlockOptions {
  /** Whether symlinks in the file's name are resolved, for which it must exist. Default `true`. */
  realpath?: boolean | undefined
  /** Default: the file's name with `.lock` added. */
  lockfilePath?: string | undefined
  /** Has no effect: calls go through `node:fs`. */
  fs?: unknown
}

export interface CheckOptions extends UnlockOptions {
  /** Milliseconds of silence after which a holder elsewhere counts as gone. Default 10 000, least 2000. */
  stale?: number | undefined
}

export interface LockOptions extends CheckOptions {
  /** Has no effect: the lock is renewed at least as often as this could ask for. */
  update?: number | null | undefined
  /** A count, the options of the `retry` package, or a list of delays. Default 0. */
  retries?: Retries | undefined
  /** Called with an ECOMPROMISED error if the lock is lost while held. The default throws it. */
  onCompromised?: ((error: Error) => unknown) | undefined
}

interface Held {
  /** The guarded file's canonical name. */
  file: string
  share: Share
}

const DEFAULTS = { realpath: true, stale: 10_000 }
const LEAST_STALE = 2000

/** What this thread holds, for `unlock`. */
const heldByFile = new Map<string, Held>()
const released = new WeakSet<Held>()

/** The messages are proper-lockfile's own, as its users match on them. */
function failure(code: string, message: string, details?: { file: string; owner?: LockOwner }): Error {
  return Object.assign(new Error(message), { code }, details)
}

function alreadyHeld(file: string, owner: LockOwner | undefined): Error {
  return failure('ELOCKED', 'Lock file is already being held', { file, ...(owner && { owner }) })
}

function refuseRetries(options: LockOptions | undefined): void {
  if (asksForRetries(options?.retries)) throw failure('ESYNC', 'Cannot use retries with the sync api')
}

interface Settings {
  file: string
  lockPath: string
  stale: number
}

function* existingRealPath(path: string): Task<string> {
  const real = yield* unless(NO_REALPATH, fs.realpath(path))
  if (real !== undefined) return real

  yield* fs.stat(path)
  return yield* realPath(path)
}

function* settingsFor(given: FilePath, options: CheckOptions | undefined): Task<Settings> {
  const { realpath, stale, lockfilePath } = { ...DEFAULTS, ...options }
  const chosenPath = lockfilePath && nodePath.resolve(lockfilePath)

  let file = nodePath.resolve(typeof given === 'string' ? given : absolutePath(given, 'directory'))
  const staleMs = Math.min(Math.max(stale || 0, LEAST_STALE), Number.MAX_SAFE_INTEGER)
  if (Number.isNaN(staleMs)) throw invalid(file, "option 'stale'", 'a number of milliseconds', stale)

  if (realpath) file = yield* existingRealPath(file)
  return { file, lockPath: chosenPath || `${file}.lock`, stale: staleMs }
}

function rethrow(error: Error): never {
  throw error
}

function* takeOnce({ file, lockPath, stale }: Settings, options: LockOptions | undefined): Task<Held> {
  const onCompromised = options?.onCompromised ?? rethrow
  checkCallback(file, onCompromised)

  // Inside `withLock` the lock could be taken again, which proper-lockfile never allows.
  const found = yield* explaining('inspect the lock', lockPath, inspect(lockPath, stale))
  if (found?.verdict === 'held') {
    yield* correctMtime(lockPath, found)
    throw alreadyHeld(file, found.owner)
  }

  try {
    // Not acquireLock, whose handle could not serve `unlockSync`.
    const share = yield* acquire(lockPath, lockSettings(lockPath, { timeout: 0, stale }))
    const held = { file, share: share.lendOut() }
    heldByFile.set(file, held)
    watch(held, onCompromised)
    return held
  } catch (error) {
    throw hasCode(error, 'ELOCKED') ? alreadyHeld(file, (error as ShadowFileError).owner) : error
  }
}

function watch(held: Held, onCompromised: (error: Error) => unknown): void {
  const lost = held.share.lock.signal
  lost.addEventListener('abort', async () => {
    if (released.has(held)) return
    await runAsync(quietly(release(held)))
    // Outside any promise, so that what it throws is an uncaught exception.
    setImmediate(() => onCompromised(lost.reason))
  })
}

function* release(held: Held): Task {
  if (released.has(held)) throw failure('ERELEASED', 'Lock is already released')
  released.add(held)
  if (heldByFile.get(held.file) === held) heldByFile.delete(held.file)
  yield* held.share.release()
}

function* releaseByName(given: FilePath, options: UnlockOptions | undefined): Task {
  const { file } = yield* settingsFor(given, options)
  const held = heldByFile.get(file)
  if (!held) throw failure('ENOTACQUIRED', 'Lock is not acquired/owned by you')
  yield* release(held)
}

function* isHeld(given: FilePath, options: CheckOptions | undefined): Task<boolean> {
  const { lockPath, stale } = yield* settingsFor(given, options)
  const found = yield* inspectAfresh(lockPath, stale)
  return found?.verdict === 'held'
}

/**
 * Locks `file`, and resolves to the function that releases it.
 * @throws ELOCKED if it is held when the retries run out. A second release gives ERELEASED.
 * @example
 * import lockfile from 'shadowfile/proper-lockfile'
 * const release = await lockfile.lock('config.json', { retries: 3 })
 * await backUp()
 * await release()
 */
export async function lock(file: FilePath, options?: LockOptions): Promise<() => Promise<void>> {
  const settings = await runAsync(settingsFor(file, options))
  const held = await retrying(options?.retries, () => runAsync(takeOnce(settings, options)))
  return () => runAsync(release(held))
}

/**
 * The blocking twin of {@link lock}.
 * @throws ESYNC if it is given retries.
 */
export function lockSync(file: FilePath, options?: LockOptions): () => void {
  refuseRetries(options)
  const settings = runSync(settingsFor(file, options))
  const held = runSync(takeOnce(settings, options))
  return () => runSync(release(held))
}

/**
 * Releases this thread's lock on `file`.
 * @throws ENOTACQUIRED if it has none.
 */
export function unlock(file: FilePath, options?: UnlockOptions): Promise<void> {
  return runAsync(releaseByName(file, options))
}

/** The blocking twin of {@link unlock}. */
export function unlockSync(file: FilePath, options?: UnlockOptions): void {
  refuseRetries(options)
  runSync(releaseByName(file, options))
}

/** Whether `file` is locked. A dead holder's lock does not count. */
export function check(file: FilePath, options?: CheckOptions): Promise<boolean> {
  return runAsync(isHeld(file, options))
}

/** The blocking twin of {@link check}. */
export function checkSync(file: FilePath, options?: CheckOptions): boolean {
  refuseRetries(options)
  return runSync(isHeld(file, options))
}

export default Object.assign(lock, { lock, lockSync, unlock, unlockSync, check, checkSync })
