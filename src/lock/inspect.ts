// Looks at whatever is at a lock's path, gathers the facts for the verdict, and never changes the lock.

import diagnostics from 'node:diagnostics_channel'
import type { Stats } from 'node:fs'
import { types } from 'node:util'
import { now, wallClock } from '../sys/clock.js'
import { explaining, kindOf, type LockOwner, ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { refreshName } from '../sys/paths.js'
import { BUSY_AT_OPEN, GONE, hasCode } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import {
  anyEnvironmentHas,
  fateOf,
  isLockedByDescriptor,
  kernelLockHolder,
  seemsReused,
  threadId,
  uptime,
  whereIs,
} from '../sys/platform/holder.js'
import { type ProcessId, self } from '../sys/platform/process.js'
import { probing, Scratch } from '../sys/scratch.js'
import { quietly, type Task } from '../sys/task.js'
import { type Content, MAX_BYTES, ownerOf, parseContent } from './record.js'
import { judge, type Verdict } from './verdict.js'

/** An mtime can be this far ahead without any clock being wrong: some are rounded up. */
const ROUNDING_MS = 2000
/** `hidepid` leaves no way to tell a reused PID, so a hidden process keeps a silent lock only this long. */
const HIDDEN_HOLDER_MS = 600_000
const MOST_WATCHED = 4096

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
    return found && (yield* assess(path, found, stale))
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, ...BUSY_AT_OPEN)) return UNSEEN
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
  const notALock = (what: string): Error =>
    new ShadowFileError('ENOTLOCK', path, `is ${what}, not a lock, and was left alone.`)
  if (content.kind === 'foreign') throw notALock(content.what)

  const watch = watchOf(path, `${stats.ino} ${stats.mtimeMs} ${text}`, stats.mtimeMs)
  const verdictAt = (age: number): Verdict =>
    judge(content, {
      here: self(),
      age,
      stale,
      uptime,
      whereIs,
      isGone: (id) => isGone(id, path, found, age),
      carriesToken: (token) => anyEnvironmentHas(token, stats.uid),
    })

  const isAhead = (): boolean => watch.statedAge < -ROUNDING_MS && verdictAt(Infinity) === 'expired'
  let verdict = verdictAt(watch.age)
  if (verdict === 'expired' || isAhead()) {
    yield* watch.useFilesystemClock(path, stats.mtimeMs)
    verdict = verdictAt(watch.age)
  }

  const owner = ownerOf(content)
  if (verdict === 'held')
    return {
      content,
      verdict,
      owner,
      watch,
      trueTime: isAhead() ? stats.mtimeMs + watch.statedAge : undefined,
    }
  if (content.kind === 'record' && content.hasData)
    throw notALock("a file with other data after an old lock's record")

  // Were the file replaced, a second flock(1) could run beside the one that holds it.
  const pid = yield* kernelLockHolder(stats)
  if (pid !== undefined) return { content, verdict: 'held', owner: pid > 0 ? { pid } : undefined, watch }
  if (content.kind === 'blank' && isLockedByDescriptor(path, stats))
    return { content, verdict: 'held', watch }
  return { content, verdict, owner, watch }
}

function isGone(id: ProcessId, path: string, { content, stats }: Found, age: number): boolean | undefined {
  if (content.kind !== 'record') return fateOf(id) === 'gone'

  // An execve or a reload keeps the PID and the start time, but no lock.
  const { record } = content
  const isThisProcess = id.pid === self().pid && id.pid === record.pid
  if (isThisProcess && record.threadId !== undefined && record.threadId === threadId())
    return !isHeldInThisThread(record.token)

  const fate = fateOf(id)
  if (fate === 'gone' || fate === 'alive') return fate === 'gone'
  if (fate === 'hidden') return age > HIDDEN_HOLDER_MS ? undefined : false

  // The other signs cost more, and matter only once the heartbeat has stopped.
  if (fate === 'unknown' || age <= record.stale) return undefined
  const runningSince = id.pid === record.pid ? Date.parse(record.since) : stats.mtimeMs
  return seemsReused(id.pid, path, wallClock() - runningSince) ? undefined : false
}

/** All copies of this package in a thread share this channel, also across `vm` contexts. Its name and messages are fixed. */
const holders = /* @__PURE__ */ diagnostics.channel('shadowfile:holds')
const ownTokens = new Set<string>()

interface Question {
  token: string
  isHeld: boolean
}

function isHeldInThisThread(token: string): boolean {
  const question: Question = { token, isHeld: false }
  holders.publish(question)
  return question.isHeld
}

function answer(message: unknown): void {
  const question = message as Question
  question.isHeld ||= ownTokens.has(question.token)
}

/** Makes a record with this token count as held, until the returned function is called. */
export function claimToken(token: string): () => void {
  // A first subscriber changes the channel's prototype, which is slow. So one stays that ignores the messages.
  // It is a function of Node's own, because one of ours would keep this copy of the package in memory.
  if (!holders.hasSubscribers) diagnostics.subscribe(holders.name, types.isDate)

  if (ownTokens.size === 0) diagnostics.subscribe(holders.name, answer)
  ownTokens.add(token)

  return () => {
    if (ownTokens.delete(token) && ownTokens.size === 0) diagnostics.unsubscribe(holders.name, answer)
  }
}

function* load(path: string): Task<Found | undefined> {
  const entry = yield* fs.lstat(path)
  if (!entry) return undefined

  if (entry.isDirectory()) return yield* loadDirectory(path, entry)
  if (!entry.isFile()) return foreign(entry, kindOf(entry))
  if (entry.size > MAX_BYTES) return foreign(entry, `a file of ${entry.size} bytes`)

  return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, read, fs.openOnce)
}

/** proper-lockfile's lock is an empty directory. */
function* loadDirectory(path: string, entry: Stats): Task<Found | undefined> {
  // Another user's lease may be unreadable; if it is not empty after all, rmdir will refuse it.
  const names = yield* unless(['EACCES', 'ENOTDIR'], fs.readdir(path))
  if (names?.length) return foreign(entry, 'a directory with files in it')

  // Reading it has renewed a cached status. It may also have just given way to a PID file.
  const stats = yield* fs.lstat(path)
  return stats?.isDirectory() ? { stats, content: { kind: 'directory' } } : undefined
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

/** The age of one lock's heartbeat, for as long as the lock does not change. */
class Watch {
  readonly fingerprint: string
  readonly #since = now()
  #ageAtStart: number
  #usesFilesystemClock = false

  constructor(fingerprint: string, mtime: number) {
    this.fingerprint = fingerprint
    this.#ageAtStart = wallClock() - mtime
  }

  /** For how long nothing has changed, by a clock that is never set. */
  get duration(): number {
    return now() - this.#since
  }

  /** By the mtime alone. Negative if that is in the future. */
  get statedAge(): number {
    return this.#ageAtStart + this.duration
  }

  get age(): number {
    return Math.max(this.statedAge, this.duration)
  }

  /** Measures the mtime against the clock that set it. That takes a new file, so it is done only where it matters. */
  *useFilesystemClock(path: string, mtime: number): Task {
    if (this.#usesFilesystemClock) return
    this.#usesFilesystemClock = true

    const probe = Scratch.beside(path)
    const made = yield* quietly(probing(probe, () => fs.fstat(probe.fd)))
    // Of the moments at which the file may have been made, the one that makes the lock youngest.
    if (made) this.#ageAtStart = made.mtimeMs - mtime - this.duration
  }
}

const watches = new Map<string, Watch>()

function watchOf(path: string, fingerprint: string, mtime: number): Watch {
  const known = watches.get(path)
  if (known?.fingerprint === fingerprint) return known

  if (watches.size >= MOST_WATCHED) watches.clear()
  const fresh = new Watch(fingerprint, mtime)
  watches.set(path, fresh)
  return fresh
}
