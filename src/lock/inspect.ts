// Looks at whatever is at a lock's path, and never changes it.
import type { Stats } from 'node:fs'
import { wallClock } from '../sys/clock.js'
import { explaining, type LockOwner, ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { kindOf } from '../sys/kinds.js'
import { refreshName } from '../sys/name-cache.js'
import { BUSY, GONE, hasCode } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import { showsSignsOfHolding } from '../sys/platform/holder.js'
import {
  anyEnvironmentHas,
  fateOf,
  knowsItsPlace,
  type ProcessId,
  self,
  uptime,
} from '../sys/platform/process.js'
import { isLocal } from '../sys/status.js'
import type { Task } from '../sys/task.js'
import { ROUNDING_MS, type Watch, watch } from './age.js'
import { type Content, MAX_BYTES, ownerOf, parseContent } from './record.js'
import { judge, type Verdict } from './verdict.js'

export interface Inspection {
  content: Content
  verdict: Verdict
  owner?: LockOwner
  /** The same object for two inspections only if nothing happened to the lock between them. */
  watch?: Watch
  /** Set if the lock can end only by expiring, and its mtime is in the future: the present, by the filesystem's clock. */
  trueTime?: number
}

interface Found {
  content: Content
  stats: Stats
  text?: string
}

/** A lock that cannot be looked at just now. */
export const UNSEEN: Inspection = { content: { kind: 'blank' }, verdict: 'held' }

/** `undefined` if the lock is free. Throws ENOTLOCK for what is no lock at all. */
export function* inspect(path: string, stale: number): Task<Inspection | undefined> {
  try {
    const found = yield* load(path)
    if (!found) return undefined
    return yield* assess(path, found, stale)
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, ...BUSY)) return UNSEEN
    throw error
  }
}

/** For a caller that only asks. One that goes on to take the lock would learn that a cached "free" was wrong. */
export function* inspectAfresh(path: string, stale: number): Task<Inspection | undefined> {
  yield* explaining('inspect the lock', path, refreshName(path))
  return yield* explaining('inspect the lock', path, inspect(path, stale))
}

function* assess(path: string, found: Found, stale: number): Task<Inspection> {
  const { content, stats, text } = found
  if (content.kind === 'foreign')
    throw new ShadowFileError('ENOTLOCK', path, `is ${content.what}, not a lock, and was left alone.`)

  const seen = watch(path, `${stats.ino} ${stats.mtimeMs} ${text}`, stats.mtimeMs)
  const verdictAt = (age: number): Verdict =>
    judge(content, {
      here: self(),
      age,
      stale,
      uptime,
      isGone: (id) => isGone(id, path, found, age),
      carriesToken: (token) => anyEnvironmentHas(token, stats.uid),
    })

  const isAhead = (): boolean => seen.statedAge < -ROUNDING_MS && verdictAt(Infinity) === 'expired'
  let verdict = verdictAt(seen.age)
  if (verdict === 'expired' || isAhead()) {
    yield* seen.askFilesystem(path, stats.mtimeMs)
    verdict = verdictAt(seen.age)
  }

  const trueTime = verdict === 'held' && isAhead() ? stats.mtimeMs + seen.statedAge : undefined
  return { content, verdict, owner: ownerOf(content), watch: seen, trueTime }
}

/** `undefined` if that cannot be told. */
function isGone(id: ProcessId, path: string, { content, stats }: Found, age: number): boolean | undefined {
  const fate = fateOf(id)
  if (content.kind !== 'record' || fate === 'alive') return fate === 'gone'
  if (fate === 'gone') return knowsItsPlace() ? true : undefined

  // The other signs cost more, and matter only once the heartbeat has stopped.
  const { record } = content
  if (age <= record.stale) return undefined
  const runningSince = id.pid === record.pid ? Date.parse(record.since) : stats.mtimeMs
  return showsSignsOfHolding(id.pid, path, wallClock() - runningSince) ? false : undefined
}

function* load(path: string): Task<Found | undefined> {
  const entry = yield* fs.lstat(path)
  if (!entry) return undefined

  if (entry.isDirectory()) return yield* loadDirectory(path, entry)
  if (!entry.isFile()) return foreign(entry, kindOf(entry))
  if (entry.size > MAX_BYTES) return foreign(entry, `a file of ${entry.size} bytes`)
  return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, read)
}

/** proper-lockfile's lock is an empty directory. */
function* loadDirectory(path: string, entry: Stats): Task<Found | undefined> {
  // ENOTDIR: it has just given way to a PID file.
  const names = yield* unless(['ENOTDIR'], namesIn(path))
  if (!names) return undefined
  if (names.length > 0) return foreign(entry, 'a directory with files in it')

  // Opening it has renewed a cached status.
  const local = yield* isLocal(path, entry)
  if (local) return { stats: entry, content: { kind: 'directory' } }

  const stats = yield* fs.lstat(path)
  return stats?.isDirectory() ? { stats, content: { kind: 'directory' } } : undefined
}

/** Another user's lease may be unreadable. If it is not empty after all, rmdir will refuse it. */
function* namesIn(path: string): Task<string[]> {
  const names = yield* unless(['EACCES'], fs.readdir(path))
  return names ?? []
}

/** The path may lead to a newer lock by now; age and text must be those of one file. */
function* read(fd: number): Task<Found | undefined> {
  const stats = yield* fs.fstat(fd)
  if (!stats.isFile()) return undefined

  const bytes = yield* fs.read(fd, Buffer.allocUnsafe(Math.min(stats.size, MAX_BYTES)), 0)
  const text = bytes.toString()
  return { stats, text, content: parseContent(text) }
}

function foreign(stats: Stats, what: string): Found {
  return { stats, content: { kind: 'foreign', what } }
}
