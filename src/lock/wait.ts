// Waiting for a lock that another process or thread holds.

import { throwIfAborted } from '../sys/abort.js'
import { sleepUntilChange } from '../sys/change.js'
import { now } from '../sys/clock.js'
import { type LockOwner, ShadowFileError } from '../sys/errors.js'
import { abandonWorkUnder, isExiting } from '../sys/exit.js'
import { isLocal } from '../sys/status.js'
import { finishing, isBlocking, quietly, type Task } from '../sys/task.js'
import { sleep } from '../sys/wait.js'
import { HeldLock } from './held-lock.js'
import type { Inspection } from './inspect.js'
import { type LockFile, ownLockFiles, releaseLeftovers } from './lock-file.js'
import { NextInLine } from './next.js'
import type { LockSettings } from './options.js'
import { Poll } from './poll.js'
import { describeOwner } from './record.js'
import { take, takeIfFree } from './take.js'

const LONGEST_POLL_MS = 50
/** A waiter asks to be next after this long, or a quarter of its timeout. Sooner is fairer, but hand-overs are slow. */
const PATIENCE_MS = 400

export function locked(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const waited = timeout > 0 ? ` Gave up after ${timeout} ms.` : ''
  return new ShadowFileError('ELOCKED', path, `is held by ${describeOwner(owner)}.${waited}`, { owner })
}

export function deadlock(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const problem = `is held by this thread (${describeOwner(owner)}), so a blocking wait for it would deadlock. Use the async function, or nest the call in withLock.`
  return new ShadowFileError(timeout > 0 ? 'EDEADLK' : 'ELOCKED', path, problem, { owner })
}

export function waitForLock(path: string, settings: LockSettings, deadline: number): Task<HeldLock> {
  const next = new NextInLine(path)
  return finishing(new Waiter(path, settings, deadline, next).wait(), () => next.leave())
}

class Waiter {
  readonly #path: string
  readonly #settings: LockSettings
  readonly #deadline: number
  readonly #next: NextInLine
  readonly #poll: Poll
  readonly #began = now()
  #delay = 1
  /** Only one waiter should wake at each release: the first to come until it is passed, or the next in line. */
  #wasPassed = false
  #canWatch: boolean | undefined

  constructor(path: string, settings: LockSettings, deadline: number, next: NextInLine) {
    this.#path = path
    this.#settings = settings
    this.#deadline = deadline
    this.#next = next
    this.#poll = new Poll(path)
  }

  *wait(): Task<HeldLock> {
    for (;;) {
      throwIfAborted(this.#settings.signal)
      yield* releaseLeftovers()

      const lock = yield* this.#try()
      if (lock) return yield* this.#accept(lock)

      const isImpatient = now() - this.#began > Math.min(PATIENCE_MS, this.#settings.timeout / 4)
      if (isImpatient) yield* this.#askToBeNext()
      yield* this.#pause()
    }
  }

  /** A try can take long, and the caller may have given up meanwhile. */
  *#accept(lock: HeldLock): Task<HeldLock> {
    const { signal } = this.#settings
    if (signal?.aborted) {
      yield* quietly(lock.release())
      throwIfAborted(signal)
    }

    this.#poll.noteWin()
    return lock
  }

  *#try(): Task<HeldLock | undefined> {
    const isLast = now() >= this.#deadline
    const news = yield* this.#poll.next()
    if (news === 'in use' && !isLast) return undefined

    const own = yield* this.#ownFilesInTheWay()
    const mayWait = !isLast && own.length === 0
    if (mayWait) {
      const standsBack = yield* this.#standsBack()
      if (standsBack) return undefined
    }
    if (mayWait && news === 'just freed') return yield* this.#race()

    const { file, found } = yield* take(this.#path, this.#settings, news === 'in use' || news === 'still')
    if (file) return new HeldLock(file, found)

    this.#poll.noteVerdict()
    if (own.some((each) => this.#isHolder(each, found)))
      throw deadlock(this.#path, found.owner, this.#settings)
    if (isLast) throw locked(this.#path, found.owner, this.#settings)
    return undefined
  }

  /** Whoever beats us to a lock that was free a moment ago needs no judging. */
  *#race(): Task<HeldLock | undefined> {
    const file = yield* takeIfFree(this.#path, this.#settings)
    this.#wasPassed ||= !file
    return file && new HeldLock(file, undefined)
  }

  /** A blocking wait gives this thread's async work no chance to release the lock. */
  *#ownFilesInTheWay(): Task<LockFile[]> {
    const own = ownLockFiles(this.#path)
    if (own.length === 0) return own

    const blocking = yield* isBlocking()
    if (!blocking) return []
    if (!isExiting()) return own

    // These were on their way in or out, and that work will never finish.
    for (const file of own)
      if (file.path === this.#path || file.path.endsWith('.guard.shadow')) abandonWorkUnder(file)
    return []
  }

  #isHolder(file: LockFile, { content }: Inspection): boolean {
    return content.kind === 'record'
      ? file.token === content.record.token
      : !file.fence && file.path === this.#path
  }

  *#standsBack(): Task<boolean> {
    const isAnothersTurn = yield* this.#next.isAnothers()
    if (!isAnothersTurn) return false

    // Others have waited long, so quick polls would only get in their way.
    this.#delay = LONGEST_POLL_MS
    this.#wasPassed = true
    return true
  }

  *#askToBeNext(): Task {
    const standsBack = yield* this.#standsBack()
    if (standsBack) return

    const isNew = yield* this.#next.ask()
    // Others now stand back for us, so look again soon.
    if (isNew) this.#delay = 1
  }

  *#pause(): Task {
    const { signal } = this.#settings
    const jitter = 0.5 + Math.random() / 2
    const left = Math.max(this.#deadline - now(), 0)
    const ms = Math.min(this.#delay * jitter, left)
    this.#delay = Math.min(this.#delay * 2, LONGEST_POLL_MS)

    const wakesByEvent = this.#next.isOurs || !this.#wasPassed
    // Starting a watch blocks, so it must not meet a dead mount. No events would come from other hosts anyway.
    if (wakesByEvent) this.#canWatch ??= yield* isLocal(this.#path)
    if (!wakesByEvent || !this.#canWatch) return yield* sleep(ms, signal)

    const limits = { watching: Math.min(LONGEST_POLL_MS * jitter, left), otherwise: ms }
    const wasWoken = yield* sleepUntilChange(this.#path, limits, signal)
    // If there is another pause, someone else was quicker.
    this.#wasPassed ||= wasWoken
  }
}
