// What a PID file and a lease have in common: beating, releasing, and cancelling a rival's takeover.

import { basename, dirname, join } from 'node:path'
import { clearTimeout, now, setTimeout, wallClock } from '../sys/clock.js'
import { unless } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { companionPath, fold, hash, parseShadowName, randomHex } from '../sys/names.js'
import { BUSY, DENIED, GONE } from '../sys/platform/codes.js'
import { orUndo, quietly, runAsync, runSync, step, type Task, withBlocking } from '../sys/task.js'
import { block } from '../sys/wait.js'
import { claimToken, inspect } from './inspect.js'
import type { Note } from './record.js'

const RETRY_MS = 1000
const EXIT_PATIENCE_MS = 250

const live = new Set<LockFile>()
// Lock files that could not be removed. Their holder lives, so nobody else may take them.
const leftovers = new Set<LockFile>()
let retryTimer: NodeJS.Timeout | undefined
let retrying: Promise<void> | undefined

/** What this thread puts at a lock's path, from just before it may exist until it is gone. */
export abstract class LockFile {
  readonly path: string
  readonly stale: number
  readonly since = new Date(wallClock())
  readonly token = randomHex(20)
  /** Set by the release if another program wrote to the file, so that it was kept. */
  keptData = false
  /** Someone may have judged it expired at some time, and may still act on that. */
  #wasOverdue = false
  #lastBeat = { monotonic: now(), wall: wallClock() }
  #cancelCleanUp: (() => void) | undefined
  #dropToken: (() => void) | undefined
  #unlinking = false

  constructor(path: string, stale: number) {
    this.path = path
    this.stale = stale
  }

  /** The id for temp files written under this lock, if its kind can fence. */
  abstract readonly fence: string | undefined
  /** Whether it is known to be on a local filesystem. */
  abstract readonly isLocal: boolean
  /** Takes a free lock. False if it is not free. */
  abstract create(): Task<boolean>
  /** Whether what is at the path is still this file. */
  abstract isOurs(): Task<boolean>
  abstract note(note: Note): Task<unknown>
  /** Moves the mtime, if the file is still ours. */
  protected abstract touch(): Task<boolean>
  protected abstract unlink(): Task<unknown>
  /** Closes what is open. Safe in any state. `isLost` says that the file was not found at its path. */
  protected abstract close(isLost?: boolean): Task

  /** Milliseconds since the last heartbeat. Only the wall clock counts the time for which a machine slept. */
  get silence(): number {
    return Math.max(now() - this.#lastBeat.monotonic, wallClock() - this.#lastBeat.wall)
  }

  /** One heartbeat. False if the lock is no longer ours. */
  *beat(): Task<boolean> {
    const began = { monotonic: now(), wall: wallClock() }
    let isOurs = yield* this.touch()

    // A fresh mtime fails a rival's recheck; deleting its temp record fails its rename.
    if (isOurs && this.#isOverdue()) {
      yield* cancelTakeovers(this.path)
      isOurs = yield* this.isOurs()
    }

    if (isOurs && began.monotonic >= this.#lastBeat.monotonic) this.#lastBeat = began
    return isOurs
  }

  /** Removes the file if it is still ours, and says whether it was. */
  *release(): Task<boolean> {
    try {
      const removal = fs.whenFree(() => this.#remove(), BUSY)
      const outcome = yield* orUndo(removal, () => this.close())
      yield* quietly(this.close(outcome === 'lost'))

      if (outcome === 'contested') this.#retryLater()
      else this.#forget()
      return outcome !== 'lost'
    } catch (error) {
      this.#retryLater()
      throw error
    }
  }

  /** The file's mtime is about to be set by its making, which may have waited long for a descriptor. */
  protected countAsBeat(): void {
    this.#lastBeat = { monotonic: now(), wall: wallClock() }
  }

  /** Runs a task that tries to put the file in place. */
  protected *attempt(placing: Task<boolean>): Task<boolean> {
    this.#cancelCleanUp = onExit(() => this.#releaseAtExit(), [this])
    this.#dropToken = claimToken(this.token)
    live.add(this)

    const placed = yield* orUndo(placing, () => this.release())
    if (placed) return true

    this.#forget()
    yield* quietly(this.close())
    return false
  }

  #releaseAtExit(): void {
    // A signal ends the process without waiting for an unlink that is on the thread pool.
    const deadline = now() + EXIT_PATIENCE_MS
    while (this.#unlinking && now() < deadline && runSync(this.isOurs())) block(1)

    runSync(this.release())
  }

  #forget(): void {
    this.#cancelCleanUp?.()
    this.#dropToken?.()
    live.delete(this)
  }

  #retryLater(): void {
    if (leftovers.size === 0) retryTimer = setTimeout(() => runAsync(releaseLeftovers()), RETRY_MS).unref()
    leftovers.add(this)
  }

  #isOverdue(): boolean {
    const isOverdue = this.silence > this.stale / 2
    this.#wasOverdue ||= isOverdue
    return isOverdue
  }

  *#remove(): Task<'removed' | 'lost' | 'contested'> {
    let isOurs = yield* this.isOurs()

    // A taker would go on to replace the lock of whoever took the path that we had freed.
    if (isOurs && (this.#isOverdue() || this.#wasOverdue)) {
      yield* quietly(this.beat())
      const guard = yield* inspect(companionPath(this.path, 'guard'), this.stale)
      isOurs = yield* this.isOurs()
      if (isOurs && guard?.verdict === 'held') return 'contested'
    }

    // At exit an unlink may be on its way already, and a second could remove the next holder's lock.
    if (!isOurs || this.#unlinking) return 'lost'

    this.#unlinking = true
    try {
      yield* this.unlink()
      return 'removed'
    } finally {
      this.#unlinking = false
    }
  }
}

/** A thread with thousands of locks beats less often, or the beats would crowd out its work. */
export function beatInterval(stale: number, locks = live.size): number {
  return Math.min(stale / 3, Math.max(1000, locks))
}

/** This thread's files at `path` or its guard, including one that is still being placed. */
export function ownLockFiles(path: string): LockFile[] {
  if (live.size === 0) return []

  const paths = [fold(path), fold(companionPath(path, 'guard'))]
  return [...live].filter((file) => paths.includes(fold(file.path)) && !leftovers.has(file))
}

/** An async caller also waits for a retry that is under way, or it could find its own leftover in its path. */
export function* releaseLeftovers(): Task {
  if (leftovers.size === 0 && !retrying) return

  yield* step(
    () => runSync(retry()),
    async () => {
      while (retrying) await retrying
      retrying = runAsync(retry())
      await retrying
      retrying = undefined
    },
  )
}

function* retry(): Task {
  const files = [...leftovers]
  leftovers.clear()
  clearTimeout(retryTimer)

  for (const file of files) yield* quietly(file.release())
}

/** All holders of a guard share one fence id, so their temp records can be found without knowing who they were. */
export function guardFence(guardPath: string): string {
  return `0000${hash(basename(guardPath))}`
}

/** After this, any takeover that succeeds has seen the record that is at `lockPath` now. */
export function* cancelTakeovers(lockPath: string): Task {
  const guard = companionPath(lockPath, 'guard')
  const isTakingOver = yield* unless(DENIED, fs.lstat(guard))

  if (isTakingOver) yield* unless(DENIED, removeFenced(guardFence(guard), dirname(guard)))
}

export function* listTempFiles(directory: string): Task<string[]> {
  const names = yield* unless([...GONE, 'ENOTDIR'], fs.readdir(directory))
  return names?.filter((name) => name.includes('.v1-')) ?? []
}

/** A check before a rename leaves a gap. Removing the file that would be renamed does not. */
export function* removeFenced(fence: string, directory: string, listed?: string[]): Task {
  for (const name of listed ?? (yield* listTempFiles(directory))) {
    // The file may be large, or on another filesystem than the lock.
    if (name.includes(fence) && parseShadowName(name)?.fence === fence)
      yield* withBlocking('none', fs.remove(join(directory, name)))
  }
}
