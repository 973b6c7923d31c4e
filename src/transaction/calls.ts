import { watched } from '../order/watched.js'
import { onAbort } from '../sys/abort.js'
import { setImmediate } from '../sys/clock.js'

/** The calls made on a transaction, whether or not they are awaited. */
export class Calls {
  readonly #running = new Set<Promise<unknown>>()
  readonly #failures: { error: unknown; counts(): boolean }[] = []
  readonly #shared = new AbortController()
  readonly #stopListening: (() => void)[] = []
  #isOpen = true
  #hasCallbackEnded = false

  constructor(signal: AbortSignal | undefined) {
    this.#follow(signal, this.#shared)
  }

  get isOpen(): boolean {
    return this.#isOpen
  }

  /** A transaction that fails waits for its calls, so they must end too. `own` is a call's own signal. */
  signalFor(own?: AbortSignal): AbortSignal {
    if (!own) return this.#shared.signal

    const either = new AbortController()
    this.#follow(this.#shared.signal, either)
    this.#follow(own, either)
    return either.signal
  }

  /** A change that fails always fails the transaction. A read does unless the callback was there to be told. */
  track<T>(kind: 'change' | 'read', work: Promise<T>): Promise<T> {
    let isWatched = false
    const result = watched(work, () => {
      isWatched = true
    })
    // The transaction reports it, so it is no unhandled rejection.
    Promise.prototype.then.call(result, undefined, () => {})

    const noteFailure = (error: unknown): void => {
      const isLate = this.#hasCallbackEnded
      this.#failures.push({ error, counts: () => kind === 'change' || isLate || !isWatched })
    }
    const running: Promise<unknown> = work
      .then(undefined, noteFailure)
      .then(() => this.#running.delete(running))

    this.#running.add(running)
    return result
  }

  /** Waits for the calls under way and those that follow on from them. Throws if any failure counts. */
  async end(): Promise<void> {
    this.#hasCallbackEnded = true

    while (this.#running.size > 0) {
      await Promise.all(this.#running)
      // However deep in async functions a call was awaited, the next one has been made by then.
      await new Promise((resolve) => setImmediate(resolve))
    }
    this.#close()

    const failure = this.#failures.find(({ counts }) => counts())
    if (failure) throw failure.error
  }

  /** Admits no more calls, and aborts those under way. */
  async abandon(reason: unknown): Promise<void> {
    this.#shared.abort(reason)
    this.#close()
    await Promise.all(this.#running)
  }

  #follow(signal: AbortSignal | undefined, follower: AbortController): void {
    this.#stopListening.push(onAbort(signal, () => follower.abort(signal?.reason)))
  }

  #close(): void {
    this.#isOpen = false
    for (const stop of this.#stopListening) stop()
  }
}
