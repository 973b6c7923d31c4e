// Waiting for a lock that another process or thread holds.

import { now, wallClock } from '../sys/clock.js'
import { type LockOwner, ShadowFileError, unless } from '../sys/errors.js'
import { abandonWorkUnder, isExiting } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { companionPath } from '../sys/names.js'
import { isLocal } from '../sys/paths.js'
import { BUSY } from '../sys/platform/codes.js'
import { Scratch } from '../sys/scratch.js'
import { finishing, isBlocking, quietly, type Task, throwIfAborted, withBlocking } from '../sys/task.js'
import { sleep } from '../sys/wait.js'
import { HeldLock } from './held-lock.js'
import { type LockFile, ownLockFiles, releaseLeftovers } from './lock-file.js'
import type { LockSettings } from './options.js'
import { describeOwner } from './record.js'
import { take } from './take.js'

const LONGEST_POLL_MS = 50
/** For a lone waiter and the next in line, on a local filesystem. A crowd that polled this often would slow the holder. */
const QUICK_POLL_MS = 10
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
  const waiting = poll(path, settings, deadline, next, local ? QUICK_POLL_MS : LONGEST_POLL_MS)

  return yield* withBlocking(
    local ? 'record' : 'none',
    finishing(waiting, () => next.leave()),
  )
}

function* poll(
  path: string,
  settings: LockSettings,
  deadline: number,
  next: NextInLine,
  quickPoll: number,
): Task<HeldLock> {
  const { signal, timeout } = settings
  const askFrom = now() + Math.min(PATIENCE_MS, timeout / 4)
  let [delay, judgedAt] = [1, -Infinity]
  let hasRivals = false
  let lastChange: number | 'free' | undefined

  for (let isFirst = true; ; isFirst = false) {
    throwIfAborted(signal)
    yield* releaseLeftovers()
    const isLast = now() >= deadline

    // Judging takes many calls, and a crowd that did so would slow the holder down. A lock that changes is alive.
    const before = lastChange
    if (!isFirst) lastChange = yield* unless(BUSY, lastChangeOf(path))
    const hasChanged = lastChange !== before
    hasRivals ||= hasChanged && before !== undefined
    const isInUse = lastChange !== 'free' && (hasChanged || now() - judgedAt < JUDGE_EVERY_MS)

    const own = yield* ownFilesInTheWay(path)
    const mustTry = isLast || own.length > 0
    const standsBack = !mustTry && (yield* next.isAnothers())

    if (mustTry || !(isInUse || standsBack)) {
      // A share may go on saying that a name is free, so only a lock that was just freed is tried without a look.
      const { file, found } = yield* take(path, settings, !isFirst && !(hasChanged && lastChange === 'free'))
      if (file) return yield* unlessAborted(new HeldLock(file, found), signal)

      const token = found.content.kind === 'record' ? found.content.record.token : undefined
      const isOwn = own.some((each) => (token ? each.token === token : !each.fence && each.path === path))
      if (isOwn) throw deadlock(path, found.owner, settings)
      if (isLast) throw locked(path, found.owner, settings)
      judgedAt = now()
    }

    // Quick polls would get in the way of whoever is next. If that is us, the others now stand back.
    if (standsBack) delay = LONGEST_POLL_MS
    else if (now() > askFrom && (yield* next.ask())) delay = 1

    yield* sleep(Math.min(delay * (0.5 + Math.random() / 2), Math.max(deadline - now(), 0)), signal)
    delay = Math.min(delay * 2, hasRivals && !next.isOurs ? LONGEST_POLL_MS : quickPoll)
  }
}

function* lastChangeOf(path: string): Task<number | 'free'> {
  const entry = yield* fs.lstat(path)
  return entry?.ctimeMs ?? 'free'
}

/** A try can take long, and the caller may have given up meanwhile. */
function* unlessAborted(lock: HeldLock, signal: AbortSignal | undefined): Task<HeldLock> {
  if (signal?.aborted) yield* quietly(lock.release())
  throwIfAborted(signal)
  return lock
}

/** A blocking wait gives this thread's async work no chance to release the lock. */
function* ownFilesInTheWay(path: string): Task<LockFile[]> {
  const own = ownLockFiles(path)
  if (own.length === 0 || !(yield* isBlocking())) return []
  if (!isExiting()) return own

  // These were being created or removed, and that work will never finish.
  for (const file of own)
    if (file.path === path || file.path.endsWith('.guard.shadow')) abandonWorkUnder(file)
  return []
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
        yield* fs.touch(this.#path)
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
