// What `ShadowFile` and its blocking twin add to a write: a state, and a memory for the first failure.

import { throwIfAborted } from '../sys/abort.js'
import { isCommitted, ShadowFileError } from '../sys/errors.js'
import { reachable } from '../sys/fs.js'
import { quietly, runSync, type Task } from '../sys/task.js'
import type { Shadow } from './shadow.js'
import type { Pending } from './write.js'

export type ShadowFileState = 'open' | 'committing' | 'committed' | 'discarded'

/** @internal */
export class Session {
  readonly #pending: Pending
  #state: ShadowFileState = 'open'
  #failure: { error: unknown } | undefined
  #wasDiscarded = false
  #hasEnded = false

  constructor(pending: Pending) {
    this.#pending = pending
  }

  get state(): ShadowFileState {
    return this.#pending.isSettled ? 'committed' : this.#state
  }

  /** By a call to `discard`, as opposed to by a commit that failed. */
  get wasDiscarded(): boolean {
    return this.#wasDiscarded
  }

  /** After this nothing is published. Returns `error`, to be thrown. */
  fail(error: unknown): unknown {
    this.#failure ??= { error }
    return error
  }

  /** Throws if a write has failed or the signal has aborted. */
  check({ settings }: Shadow): void {
    if (this.#failure) throw this.#failure.error
    throwIfAborted(settings.signal)
  }

  closed({ path }: Shadow, action: string): ShadowFileError {
    return new ShadowFileError(
      'ECLOSED',
      path,
      `cannot be ${action}: its shadow is already ${this.state}. Open it again.`,
    )
  }

  /** Gives out a shadow's name. */
  expose(shadow: Shadow): string {
    try {
      if (this.state === 'open') runSync(shadow.content.expose())
    } catch (error) {
      this.fail(error)
    }

    return runSync(reachable(shadow.shadowPath))
  }

  /** Takes no more writes. */
  close(next: 'committing' | 'discarded'): void {
    if (this.#state !== 'open') return

    this.#state = next
    this.#wasDiscarded = next === 'discarded'
  }

  /** Harmless a second time: it has the same outcome. */
  *commit(shadow: Shadow): Task {
    this.close('committing')

    if (this.#hasEnded || this.#wasDiscarded) {
      if (this.#failure) throw this.#failure.error
      if (this.#wasDiscarded) throw this.closed(shadow, 'committed')
      return
    }
    this.#hasEnded = true

    try {
      this.check(shadow)
      yield* this.#pending.commit()
    } catch (error) {
      this.#state = isCommitted(error) && !this.#failure ? 'committed' : 'discarded'
      this.#failure = { error }
      yield* quietly(this.#pending.discard())
      throw error
    }
  }

  /** Harmless after a commit or another discard. */
  *discard(): Task {
    this.close('discarded')
    if (this.#hasEnded) return

    this.#hasEnded = true
    yield* this.#pending.discard()
  }
}
