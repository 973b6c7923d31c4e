import nodePath from 'node:path'
import { inspect } from '../lock/inspect.js'
import { MARK_LIFE_MS } from '../lock/next.js'
import { DEFAULT_STALE } from '../lock/options.js'
import { takeGuard } from '../lock/take.js'
import { wallClock } from '../sys/clock.js'
import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { companionRole, parseShadowName } from '../sys/names.js'
import { absolutePath, type FilePath, realPath } from '../sys/paths.js'
import { DENIED, GONE } from '../sys/platform/codes.js'
import { runAsync, type Task } from '../sys/task.js'
import { BOOLEAN, checkOptions, DURATION } from '../sys/validate.js'
import { isDead } from '../sys/writer.js'
import { isPointerName } from './names.js'
import { recoverAll } from './recover-all.js'

export interface SweepOptions {
  /** Only says what would be removed. */
  dryRun?: boolean
  /**
   * Also removes the shadows of writers on other hosts or in other containers, whose fate cannot be
   * known from here, once unchanged for this many milliseconds. Default: never.
   */
  olderThan?: number
}

/**
 * Removes the shadows in `directory` whose writers are dead, and returns their paths. First it ends the
 * transactions that were cut off there.
 * It does not go into subdirectories, and passes over what this user may not remove.
 * @throws What reading the directory does, such as ENOENT, and EJOURNAL or ECONFLICT from a transaction.
 * @example
 * const removed = await sweep('.')
 */
export async function sweep(directory: FilePath, options?: SweepOptions): Promise<string[]> {
  const path = absolutePath(directory, 'directory')
  const settings = checkOptions(path, options, { dryRun: BOOLEAN, olderThan: DURATION })
  return runAsync(explaining('sweep', path, sweepDirectory(path, settings)))
}

function* sweepDirectory(given: string, options: SweepOptions): Task<string[]> {
  const directory = yield* realPath(given)
  const names = yield* fs.readdir(directory)

  const pointers = names.filter(isPointerName).map((name) => nodePath.join(directory, name))
  const removed = yield* recoverAll(pointers, options.dryRun)

  for (const name of names) {
    const path = nodePath.join(directory, name)
    const isRemoved = yield* unless([...DENIED, ...GONE, 'ENOTLOCK'], sweepEntry(path, name, options))
    if (isRemoved) removed.push(path)
  }

  return removed
}

function* sweepEntry(
  path: string,
  name: string,
  { dryRun, olderThan = Infinity }: SweepOptions,
): Task<boolean> {
  const [writer, role] = [parseShadowName(name), companionRole(name)]
  if (!writer && !role) return false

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

/** @internal The transactions that are still unfinished in `directory`. */
export async function unfinishedIn(directory: string): Promise<string[]> {
  const names = await runAsync(fs.readdir(directory))
  return names.filter(isPointerName)
}
