// Waiting for a lock that another process or thread holds.
import nodeFs, { type FSWatcher } from 'node:fs'
import { now, wallClock } from '../sys/clock.js'
import { type LockOwner, ShadowFileError, unless } from '../sys/errors.js'
import { abandonWorkUnder, isExiting } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { companionPath } from '../sys/names.js'
import { BUSY } from '../sys/platform/codes.js'
import { Scratch } from '../sys/scratch.js'
import { isLocal } from '../sys/status.js'
import {
  finishing,
  isBlocking,
  quietly,
  type Task,
  throwIfAborted,
  waitFor,
  withBlocking,
} from '../sys/task.js'
import { Queue, sleep, within } from '../sys/wait.js'
import { HeldLock } from './held-lock.js'
import type { Inspection } from './inspect.js'
import { type LockFile, ownLockFiles, releaseLeftovers } from './lock-file.js'
import type { LockSettings } from './options.js'
import { describeOwner } from './record.js'
import { take, takeIfFree } from './take.js'

const LONGEST_POLL_MS = 50
/** A lock that stands still is judged this often, to notice its holder's death. */
const JUDGE_EVERY_MS = 40
/** A waiter asks to be next after this long, or a quarter of its timeout. Sooner is fairer, but hand-overs are slow. */
const PATIENCE_MS = 400
/** A request to be next that is not renewed for this long belongs to a waiter that is dead or stuck. */
export const MARK_LIFE_MS = 500

export function locked(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const waited = timeout > 0 ? ` Gave up after ${timeout} ms.` : ''
  return new ShadowFileError('ELOCKED', path, `is held by ${describeOwner(owner)}.${waited}`, { owner })
}

export function deadlock(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const problem = `is held by this thread (${describeOwner(owner)}), so a blocking wait for it would deadlock. Use the async function, or nest the call in withLock.`
  return new ShadowFileError(timeout > 0 ? 'EDEADLK' : 'ELOCKED', path, problem, { owner })
}

export function* waitForLock(path: string, settings: LockSettings, deadline: number): Task<HeldLock> {
  const local = yield* isLocal(path)
  const next = new NextInLine(path)
  const waiter = new Waiter(path, settings, deadline, next, local)

  return yield* withBlocking(
    local ? 'record' : 'none',
    finishing(waiter.wait(), () => next.leave()),
  )
}

/** What a poll finds. The holder of a lock that is 'still' may be dead. */
type News = 'first try' | 'just freed' | 'in use' | 'still'

class Waiter {
  readonly #began = now()
  #delay = 1
  #lastChange: number | 'free' | 'unseen' | undefined
  #judgedAt = -Infinity
  /** Only one waiter should wake at each release: the first to come until it is passed, or the next in line. */
  #wasPassed = false

  constructor(
    readonly path: string,
    readonly settings: LockSettings,
    readonly deadline: number,
    readonly next: NextInLine,
    readonly isLocal: boolean,
  ) {}

  *wait(): Task<HeldLock> {
    const { signal, timeout } = this.settings

    for (;;) {
      throwIfAborted(signal)
      yield* releaseLeftovers()

      // A try can take long, and the caller may have given up meanwhile.
      const lock = yield* this.#try()
      if (lock && !signal?.aborted) return lock
      if (lock) yield* quietly(lock.release())
      throwIfAborted(signal)

      if (now() - this.#began > Math.min(PATIENCE_MS, timeout / 4)) yield* this.#askToBeNext()
      yield* this.#pause()
    }
  }

  *#try(): Task<HeldLock | undefined> {
    const { path, settings } = this
    const isLast = now() >= this.deadline
    const news = yield* this.#poll()
    if (news === 'in use' && !isLast) return undefined

    const own = yield* this.#ownFilesInTheWay()
    const mayWait = !isLast && own.length === 0
    if (mayWait && (yield* this.#standsBack())) return undefined

    // A rival that beats us to a lock that was free a moment ago is alive, and needs no judging.
    if (mayWait && news === 'just freed') {
      const file = yield* takeIfFree(path, settings)
      this.#wasPassed ||= !file
      return file && new HeldLock(file, undefined)
    }

    const { file, found } = yield* take(path, settings, news === 'in use' || news === 'still')
    if (file) return new HeldLock(file, found)

    this.#judgedAt = now()
    if (own.some((each) => this.#isHolder(each, found))) throw deadlock(path, found.owner, settings)
    if (isLast) throw locked(path, found.owner, settings)
    return undefined
  }

  /** One lstat. Judging takes many more calls, and a crowd that did so would slow the holder down. */
  *#poll(): Task<News> {
    const before = this.#lastChange
    this.#lastChange =
      before === undefined ? 'unseen' : ((yield* unless(BUSY, lastChange(this.path))) ?? 'unseen')
    if (before === undefined) return 'first try'

    // A share may go on saying that a name is free, so that can stand still too.
    const hasChanged = this.#lastChange !== before
    if (this.#lastChange === 'free') return hasChanged ? 'just freed' : 'still'
    return hasChanged || now() - this.#judgedAt < JUDGE_EVERY_MS ? 'in use' : 'still'
  }

  /** A blocking wait gives this thread's async work no chance to release the lock. */
  *#ownFilesInTheWay(): Task<LockFile[]> {
    const own = ownLockFiles(this.path)
    if (own.length === 0) return own

    const blocking = yield* isBlocking()
    if (!blocking) return []
    if (!isExiting()) return own

    // These were on their way in or out, and that work will never finish.
    for (const file of own)
      if (file.path === this.path || file.path.endsWith('.guard.shadow')) abandonWorkUnder(file)
    return []
  }

  #isHolder(file: LockFile, { content }: Inspection): boolean {
    return content.kind === 'record'
      ? file.token === content.record.token
      : !file.fence && file.path === this.path
  }

  *#standsBack(): Task<boolean> {
    const isAnothersTurn = yield* this.next.isAnothers()
    if (!isAnothersTurn) return false

    // Others have waited long, so quick polls would only get in their way.
    this.#delay = LONGEST_POLL_MS
    this.#wasPassed = true
    return true
  }

  *#askToBeNext(): Task {
    const standsBack = yield* this.#standsBack()
    if (standsBack) return

    const isNew = yield* this.next.ask()
    // Others now stand back for us, so look again soon.
    if (isNew) this.#delay = 1
  }

  *#pause(): Task {
    const { signal } = this.settings
    const jitter = 0.5 + Math.random() / 2
    const left = Math.max(this.deadline - now(), 0)
    const ms = Math.min(this.#delay * jitter, left)
    this.#delay = Math.min(this.#delay * 2, LONGEST_POLL_MS)

    // Starting a watch blocks, so it must not meet a dead mount. No events would come from other hosts anyway.
    const wakesByEvent = this.isLocal && (this.next.isOurs || !this.#wasPassed) && !(yield* isBlocking())
    const alarm = new Queue(0)
    const watcher = wakesByEvent ? tryWatch(this.path, () => alarm.leave()) : undefined
    if (!watcher) return yield* sleep(ms, signal)

    const patience = within(Math.min(LONGEST_POLL_MS * jitter, left))
    const wasWoken = yield* waitFor(() => alarm.enter(signal, patience).finally(() => watcher.close()))
    // If there is another pause, someone else was quicker.
    this.#wasPassed ||= wasWoken
  }
}

function* lastChange(path: string): Task<number | 'free'> {
  const entry = yield* fs.lstat(path)
  return entry?.ctimeMs ?? 'free'
}

function tryWatch(path: string, onChange: () => void): FSWatcher | undefined {
  try {
    return nodeFs.watch(path, onChange).on('error', () => {})
  } catch {
    // The lock is gone, or the system has no watches left.
    return undefined
  }
}

/**
 * A mark beside a lock, which says that a long-time waiter is next, so that a neighbour who releases and takes again at once
 * cannot starve it. It is a courtesy: exclusion never depends on it, and its failures are ignored.
 */
class NextInLine {
  readonly #path: string
  #ours: Scratch | undefined

  constructor(lockPath: string) {
    this.#path = companionPath(lockPath, 'next')
  }

  get isOurs(): boolean {
    return this.#ours !== undefined
  }

  *isAnothers(): Task<boolean> {
    if (this.#ours) return false

    const stats = yield* quietly(fs.lstat(this.#path))
    if (!stats) return false
    if (Math.abs(wallClock() - stats.mtimeMs) < MARK_LIFE_MS) return true

    yield* quietly(fs.remove(this.#path))
    return false
  }

  /** Places or renews the mark. True if it is new. */
  *ask(): Task<boolean> {
    try {
      if (this.#ours) {
        const time = new Date(wallClock())
        yield* fs.lutimes(this.#path, time, time)
        return false
      }

      this.#ours = new Scratch(this.#path)
      yield* this.#ours.create(0o644)
      yield* this.#ours.close()
      return true
    } catch {
      yield* this.leave()
      return false
    }
  }

  *leave(): Task {
    if (this.#ours) yield* quietly(this.#ours.remove())
    this.#ours = undefined
  }
}
