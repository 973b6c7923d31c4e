// One attempt at a lock, including the takeover of a stale one.

import nodePath, { dirname } from 'node:path'
import { now } from '../sys/clock.js'
import { explain, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { companionPath } from '../sys/names.js'
import { DENIED, GONE, HELD_OPEN, hasCode, NO_RENAME } from '../sys/platform/codes.js'
import { finishing, orUndo, quietly, type Task } from '../sys/task.js'
import { sleep } from '../sys/wait.js'
import { type Inspection, inspect, UNSEEN } from './inspect.js'
import { Lease } from './lease.js'
import { beatInterval, guardFence, type LockFile, listTempFiles, removeFenced } from './lock-file.js'
import type { LockSettings } from './options.js'
import { PidFile } from './pid-file.js'

type Terms = Pick<LockSettings, 'kind' | 'stale' | 'wrapper' | 'signal'> & { fence?: string }

/** With `file`, the lock is ours, and `found` is the stale one that it replaced. Without, `found` is what holds it. */
export type Attempt = { file: LockFile; found?: Inspection } | { file?: undefined; found: Inspection }

/** An attempt goes round again only when someone else has changed the lock in the meantime. */
const MOST_ROUNDS = 20
const LISTING_MS = 1000

/** With `lookFirst`, a lock that is still held costs no write. */
export function* take(path: string, terms: Terms, lookFirst = false): Task<Attempt> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    let found: Inspection | undefined
    if (lookFirst || round > 0) found = yield* inspectPatiently(path, terms)

    if (found?.verdict === 'held') {
      yield* correctMtime(path, found)
      return { found }
    }

    if (found) {
      const outcome = yield* takeOver(path, terms, found)
      if (outcome) return outcome
    } else {
      const file = yield* takeIfFree(path, terms)
      if (file) return { file }
    }
  }

  return { found: UNSEEN }
}

export function takeGuard(path: string, stale: number, signal?: AbortSignal): Task<Attempt> {
  return take(path, { kind: 'pid', stale, signal, fence: guardFence(path) })
}

/** An old mtime can come from a clock that was just set, so a record must also be seen to miss a beat. */
function* inspectPatiently(path: string, terms: Terms): Task<Inspection | undefined> {
  const first = yield* inspect(path, terms.stale)
  if (first?.verdict !== 'expired' || first.content.kind !== 'record') return first

  const remaining = 1.5 * beatInterval(first.content.record.stale, 1) - (first.watch?.duration ?? 0)
  if (remaining <= 0) return first
  yield* sleep(remaining, terms.signal)

  const second = yield* inspect(path, terms.stale)
  const hasBeaten = second?.verdict === 'expired' && second.watch !== first.watch
  return hasBeaten ? { ...second, verdict: 'held' } : second
}

/** Lets a record that is dated in the future start to age, also for callers who do not stay to watch it. */
export function* correctMtime(path: string, { content, trueTime }: Inspection): Task {
  // proper-lockfile would take a changed mtime for the loss of its lock.
  if (trueTime === undefined || content.kind === 'directory') return

  yield* quietly(fs.touch(path, trueTime))
}

function* takeIfFree(path: string, terms: Terms): Task<LockFile | undefined> {
  const file = terms.kind === 'lease' ? new Lease(path, terms.stale) : new PidFile(path, terms, terms.fence)
  const created = yield* file.create()

  return created ? file : undefined
}

/** Only the holder of the guard may replace a lock. The guard is a lock too, so a dead one is broken the same way. */
function* takeOver(path: string, terms: Terms, loser: Inspection): Task<Attempt | undefined> {
  const attempt = yield* takeGuard(companionPath(path, 'guard'), terms.stale, terms.signal)
  const guard = attempt.file
  if (!guard) return attempt

  try {
    return yield* finishing(replace(path, terms, loser, guard), () => quietly(guard.release()))
  } catch (error) {
    // Under Windows's rules a record cannot be replaced while its holder, however silent, has it open.
    if (hasCode(error, ...HELD_OPEN)) {
      const isHeldOpen = yield* fs.hasWindowsRules(path)
      if (isHeldOpen) return { found: { ...loser, verdict: 'held' } }
    }
    if (!hasCode(error, ...DENIED)) throw error

    const stats = yield* quietly(fs.lstat(path))
    const advice = `it is stale, but was left by uid ${stats?.uid} and this user may not clear it. Remove it as that user`
    throw explain(error, 'lock', path, advice)
  }
}

function* replace(path: string, terms: Terms, loser: Inspection, guard: LockFile): Task<Attempt | undefined> {
  const old = loser.content.kind === 'record' ? loser.content : undefined
  const directories = old?.directories ?? []

  // The verdict came before this second look, so the holder cannot have released in between.
  function* isStillStale(): Task<boolean> {
    const again = yield* inspect(path, terms.stale)
    if (again?.watch?.fingerprint !== loser.watch?.fingerprint || again?.verdict === 'held') return false
    return yield* guard.isOurs()
  }

  function* fence(): Task {
    for (const each of ['.', ...directories]) yield* fenceOff(loser, nodePath.resolve(dirname(path), each))
  }

  // A file and a directory cannot be renamed over each other. Whoever creates the next lock wins.
  function* removeAndCreate(): Task<LockFile | undefined> {
    const isStale = yield* isStillStale()
    if (!isStale) return undefined

    if (loser.content.kind === 'directory') yield* unless(GONE, fs.rmdir(path))
    else yield* fs.remove(path)

    return yield* takeIfFree(path, terms)
  }

  // The fence id and directories are inherited: should we die now, the next taker does our fencing.
  function* renameOver(): Task<LockFile | undefined> {
    const file = new PidFile(path, terms, terms.fence ?? old?.record.fence)
    const replaced = yield* unless(NO_RENAME, file.replace(guard, directories, isStillStale))

    // A packaged Windows app can be refused every rename.
    if (replaced === undefined) return yield* removeAndCreate()
    return replaced ? file : undefined
  }

  const isStale = yield* isStillStale()
  if (!isStale) return undefined

  // If a holder that may be alive cannot be fenced, find out while its record is still in place.
  yield* fence()

  const canRename = terms.kind === 'pid' && loser.content.kind !== 'directory'
  const file = yield* canRename ? renameOver() : removeAndCreate()
  if (!file) return undefined

  if (loser.verdict === 'expired') yield* orUndo(fence(), () => file.release())
  return { file, found: loser }
}

let lastListing: { key: string; at: number; names: string[] } | undefined

/** Removes the temp files that earlier holders wrote in `directory`, so that a holder who wakes up has nothing to rename. */
export function* fenceOff(loser: Inspection | undefined, directory: string): Task {
  if (loser?.content.kind !== 'record') return
  const { fence, pid, start, thread } = loser.content.record
  if (loser.verdict !== 'dead') return yield* removeFenced(fence, directory)

  // A process that died with a thousand locks needs one listing. Without a start time, the PID may be a later process's.
  const key = `${pid} ${start} ${thread?.pid} ${directory}`
  if (start === undefined || lastListing?.key !== key || now() - lastListing.at >= LISTING_MS) {
    const names = yield* quietly(listTempFiles(directory))
    lastListing = { key, at: now(), names: names ?? [] }
  }
  yield* quietly(removeFenced(fence, directory, lastListing.names))
}
