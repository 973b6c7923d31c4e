// Clearing a directory of what dead writers left there.

import { join } from 'node:path'
import { inspect } from '../lock/inspect.js'
import { DEFAULT_STALE } from '../lock/options.js'
import { takeGuard } from '../lock/take.js'
import { MARK_LIFE_MS } from '../lock/wait.js'
import { BOOLEAN, checkOptions, DURATION } from '../sys/arguments.js'
import { wallClock } from '../sys/clock.js'
import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { companionRole, defaultLockPath, isDead, parseShadowName } from '../sys/names.js'
import { absolutePath, type FilePath, realPath } from '../sys/paths.js'
import { DENIED, GONE } from '../sys/platform/codes.js'
import { runAsync, type Task } from '../sys/task.js'
import { isAppleDouble, loadPointer } from './files.js'
import { isPointerName, type Pointer } from './format.js'
import { mayBeRunningUnderOtherLock, recover, underLock } from './recover.js'

export interface SweepOptions {
  /** Only says what would be removed. */
  dryRun?: boolean | undefined
  /**
   * Also removes the temp files of writers on other hosts or in other containers, whose fate cannot be
   * known from here, once unchanged for this many milliseconds. Default: never.
   */
  olderThan?: number | undefined
}

/**
 * Removes the temp files in `directory` whose writers are dead, and returns their paths. First it ends the
 * transactions that were interrupted there.
 * It does not go into subdirectories, and passes over other programs' files and what this user may not remove.
 * @throws What reading the directory does, such as ENOENT, and EJOURNAL or ECONFLICT from a transaction.
 * @example
 * const removed = await sweep('.')
 */
export async function sweep(directory: FilePath, options?: SweepOptions): Promise<string[]> {
  const path = absolutePath(directory, 'directory')
  const settings = checkOptions(path, options, { dryRun: BOOLEAN, olderThan: DURATION })
  return await runAsync(explaining('sweep', path, sweepDirectory(path, settings)))
}

/** The files in `directory` that are part of a transaction. A pointer that cannot be read stands for its file. */
export async function unfinishedIn(directory: string): Promise<string[]> {
  const files: string[] = []

  for (const path of await runAsync(pointersIn(directory))) {
    const pointer = await runAsync(loadPointer(path)).catch(() => ({ target: path }))
    if (pointer) files.push(pointer.target)
  }
  return files
}

function* sweepDirectory(given: string, options: SweepOptions): Task<string[]> {
  const directory = yield* realPath(given)
  const names = yield* fs.readdir(directory)
  const removed = yield* endTransactions(yield* pointersIn(directory), options)

  for (const name of names) {
    const path = join(directory, name)
    const isRemoved = yield* unless([...DENIED, ...GONE, 'ENOTLOCK'], sweepEntry(path, name, options))
    if (isRemoved) removed.push(path)
  }
  return removed
}

function* pointersIn(directory: string): Task<string[]> {
  const names = yield* fs.readdir(directory)
  const paths: string[] = []

  for (const path of names.filter(isPointerName).map((name) => join(directory, name))) {
    const stats = yield* unless(DENIED, fs.lstat(path))
    if (stats?.isFile()) paths.push(path)
  }
  return paths
}

/** Gives the pointers that are gone by now. One transaction's error is thrown only after the others have been ended. */
function* endTransactions(paths: string[], options: SweepOptions): Task<string[]> {
  const ended: string[] = []
  const errors: unknown[] = []
  const failed = new Set<string | undefined>()

  for (const path of paths) {
    let pointer: Pointer | undefined

    try {
      pointer = yield* unless(DENIED, loadPointer(path))
      if (failed.has(pointer?.id)) continue

      // A pointer that is not there has gone with an earlier one of its transaction.
      const isEnded = pointer
        ? yield* unless([...DENIED, ...GONE, 'ELOCKED'], endTransaction(pointer, options))
        : !(yield* fs.lstat(path))
      if (isEnded) ended.push(path)
    } catch (error) {
      errors.push(error)
      if (pointer) failed.add(pointer.id)
    }
  }

  if (errors.length > 0) throw errors[0]
  return ended
}

function* endTransaction(pointer: Pointer, { dryRun, olderThan }: SweepOptions): Task<boolean> {
  const { target } = pointer
  if (yield* mayBeRunningUnderOtherLock(pointer, olderThan)) return false

  if (!dryRun) {
    yield* underLock(target, { timeout: 0 }, (lock) => recover(target, lock))
    return true
  }

  const lock = yield* unless(['ENOTLOCK'], inspect(defaultLockPath(target), DEFAULT_STALE))
  return lock?.verdict !== 'held'
}

function* sweepEntry(
  path: string,
  name: string,
  { dryRun, olderThan = Infinity }: SweepOptions,
): Task<boolean> {
  const [writer, role] = [parseShadowName(name), companionRole(name)]
  if ((!writer && !role) || isAppleDouble(name)) return false

  const stats = yield* fs.lstat(path)
  if (!stats?.isFile()) return false
  if (role === 'guard') return yield* sweepGuard(path, dryRun)

  // The ctime too: a link to the old version has that version's mtime.
  const age = wallClock() - Math.max(stats.mtimeMs, stats.ctimeMs)
  const isLitter = writer ? isDead(writer, age, olderThan) : age > MARK_LIFE_MS
  if (isLitter && !dryRun) yield* fs.unlink(path)
  return isLitter
}

function* sweepGuard(path: string, dryRun: boolean | undefined): Task<boolean> {
  const found = yield* inspect(path, DEFAULT_STALE)
  if (!found || found.verdict === 'held') return false
  if (dryRun) return true

  // A guard is a lock, and only its holder may remove it.
  const { file } = yield* takeGuard(path, DEFAULT_STALE)
  if (!file) return false
  return yield* file.release()
}
