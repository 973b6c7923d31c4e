// Waiting for a lock that another process or thread holds.
import { throwIfAborted } from '../system/abort.js'
import { now } from '../system/builtins.js'
import { type LockOwner, ShadowFileError } from '../system/errors.js'
import * as fs from '../system/fs.js'
import { companionPath } from '../system/names.js'
import { Scratch } from '../system/scratch.js'
import { quietly, step, type Task } from '../system/task.js'
import { sleep } from '../system/wait.js'
import { type Claim, ownClaims, releaseLeftovers } from './claim.js'
import type { LockSettings } from './options.js'
import { describeOwner } from './record.js'
import { take, type Won } from './take.js'

const LONGEST_POLL_MS = 50
/** A waiter asks to be next after this long. Sooner is fairer, but each hand-over idles the lock. */
const PATIENCE_MS = 100
/** A mark that is not renewed for this long belongs to a waiter that is dead or stuck. */
export const MARK_LIFE_MS = 500

export function locked(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const waited = timeout > 0 ? ` Gave up after ${timeout} ms.` : ''
  return new ShadowFileError('ELOCKED', path, `is held by ${describeOwner(owner)}.${waited}`, { owner })
}

export function deadlock(path: string, owner: LockOwner | undefined, { timeout }: LockSettings): Error {
  const problem = `is held by this thread (${describeOwner(owner)}), so a blocking wait for it would deadlock. Use the async function, or nest the call in withLock.`
  return new ShadowFileError(timeout > 0 ? 'EDEADLK' : 'ELOCKED', path, problem, { owner })
}

export function* contend(path: string, settings: LockSettings, deadline: number): Task<Won> {
  const began = now()
  const mark = new Mark(companionPath(path, 'next'))
  const blocking = yield* step(
    () => true,
    () => false,
  )
  try {
    for (let polls = 0, delay = 1; ; polls++) {
      throwIfAborted(settings.signal)
      yield* releaseLeftovers()
      const last = now() >= deadline
      const own = blocking ? [path, companionPath(path, 'guard')].flatMap(ownClaims) : []
      if (last || own.length > 0 || !(yield* mark.isAnothers())) {
        const result = yield* take(path, settings, polls > 0)
        if (result.claim) return result
        const { owner, content } = result.holder
        const isHolder = (claim: Claim): boolean =>
          content.kind === 'record' ? claim.token === content.record.token : !claim.fence
        if (own.some(isHolder)) throw deadlock(path, owner, settings)
        if (last) throw locked(path, owner, settings)
        // Others now stand back for us, so look again soon.
        if (now() - began > PATIENCE_MS && (yield* mark.place())) delay = 1
      }
      yield* sleep(
        Math.min(delay * (0.5 + Math.random() / 2), Math.max(deadline - now(), 0)),
        settings.signal,
      )
      delay = Math.min(delay * 1.5, LONGEST_POLL_MS)
    }
  } finally {
    yield* mark.remove()
  }
}

/**
 * Says that a long-time waiter is next, so that a neighbour who releases and takes again at once
 * cannot starve it. It is a courtesy: exclusion never depends on it, and its failures are ignored.
 */
class Mark {
  readonly #path: string
  #ours: Scratch | undefined

  constructor(path: string) {
    this.#path = path
  }

  *isAnothers(): Task<boolean> {
    const stats = this.#ours ? undefined : yield* quietly(fs.lstat(this.#path))
    if (!stats) return false
    if (Math.abs(Date.now() - stats.mtimeMs) < MARK_LIFE_MS) return true
    yield* quietly(fs.remove(this.#path))
    return false
  }

  /** Places or renews the mark. True if it is new. */
  *place(): Task<boolean> {
    try {
      if (this.#ours) {
        yield* fs.lutimes(this.#path, new Date(), new Date())
        return false
      }
      this.#ours = new Scratch(this.#path)
      yield* this.#ours.create(0o644)
      yield* this.#ours.close()
      return true
    } catch {
      yield* this.remove()
      return false
    }
  }

  *remove(): Task {
    if (this.#ours) yield* quietly(this.#ours.remove())
    this.#ours = undefined
  }
}
