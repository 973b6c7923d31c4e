// What `ShadowFile` and its blocking twin add to a write: a state, and the first error, which fails the commit.
import { isCommitted, ShadowFileError } from '../sys/errors.js'
import { reachable } from '../sys/fs.js'
import { onAbort, runAsync, runSync, type Task, throwIfAborted } from '../sys/task.js'
import { isData } from './content.js'
import { addAt, expose, flush, writeThrough } from './open-content.js'
import type { Shadow } from './shadow.js'
import { type Outlet, outlet } from './writable.js'
import type { Write } from './write.js'

export type ShadowFileState = 'open' | 'committing' | 'committed' | 'discarded'

export class Session {
  /** By a call to `discard`, as opposed to by a commit that failed. */
  wasDiscarded = false
  readonly write: Write
  readonly #publish: Task
  #state: ShadowFileState = 'open'
  #failure: { error: unknown } | undefined
  #hasEnded = false

  constructor(write: Write, publish: Task) {
    this.write = write
    this.#publish = publish
  }

  get state(): ShadowFileState {
    return this.write.isCommitted ? 'committed' : this.#state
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
    const problem = `cannot be ${action}: its shadow is already ${this.state}. Open it again.`
    return new ShadowFileError('ECLOSED', path, problem)
  }

  /** Returns a shadow's path, and stops buffering so that others can write there. */
  expose(shadow: Shadow): string {
    try {
      if (this.state === 'open') runSync(expose(shadow))
    } catch (error) {
      this.fail(error)
    }

    return runSync(reachable(shadow.file.path))
  }

  /** Takes no more writes. */
  close(next: 'committing' | 'discarded'): void {
    if (this.#state !== 'open') return

    this.#state = next
    this.wasDiscarded = next === 'discarded'
  }

  /** Harmless a second time: it has the same outcome. */
  *commit(shadow: Shadow): Task {
    this.close('committing')

    if (this.#hasEnded || this.wasDiscarded) {
      if (this.#failure) throw this.#failure.error
      if (this.wasDiscarded) throw this.closed(shadow, 'committed')
      return
    }
    this.#hasEnded = true

    try {
      yield* this.write.commit(this.#checkAndPublish(shadow))
    } catch (error) {
      this.#state = isCommitted(error) && !this.#failure ? 'committed' : 'discarded'
      this.#failure = { error }
      throw error
    }
  }

  /** Harmless after a commit or another discard. */
  *discard(): Task {
    this.close('discarded')
    if (this.#hasEnded) return

    this.#hasEnded = true
    yield* this.write.discard()
  }

  *#checkAndPublish(shadow: Shadow): Task {
    this.check(shadow)
    yield* this.#publish
  }
}

/** Runs the calls made on open shadows one after another, whether or not the caller awaits them. */
export class AsyncSession extends Session {
  readonly #outlets: Outlet[] = []
  readonly #stopWatching: (() => void)[] = []
  #tail: Promise<unknown> = Promise.resolve()
  #committing: Promise<void> | undefined
  #discarding: Promise<void> | undefined

  /** Returns a promise only if the writer must wait. */
  add(shadow: Shadow, data: unknown, position?: number | null): Promise<void> | undefined {
    const { content } = shadow

    try {
      this.check(shadow)
      if (content.isExposed && isData(data))
        return this.#enqueue(shadow, () => writeThrough(shadow, data, position))
      return addAt(shadow, data, position) ? this.#enqueue(shadow, () => flush(shadow)) : undefined
    } catch (error) {
      throw this.fail(error)
    }
  }

  outlet(shadow: Shadow): Outlet {
    const { path, settings, content } = shadow

    const write = (chunks: Buffer[]): Promise<void> | undefined => {
      if (content.isExposed) return this.add(shadow, Buffer.concat(chunks))
      this.check(shadow)

      // Gathered first, so that they go in one system call.
      const isFull = chunks.filter((chunk) => content.add(chunk)).length > 0
      return isFull ? this.#enqueue(shadow, () => flush(shadow)) : undefined
    }
    const made = outlet(path, settings.encoding, {
      write,
      fail: (error) => this.wasDiscarded || this.fail(error),
    })

    this.#outlets.push(made)
    this.#stopWatching.push(onAbort(settings.signal, (error) => made.stream.destroy(error)))
    return made
  }

  commitWhenWritten(shadow: Shadow): Promise<void> {
    this.close('committing')

    // A stream that fails has failed the session, whose commit then reports it.
    this.#committing ??= Promise.allSettled(this.#outlets.map((each) => each.finish()))
      .then(() => this.#tail)
      .then(() => this.#end(this.commit(shadow)))
    return this.#committing
  }

  async discardWhenIdle(): Promise<void> {
    const earlier = this.#discarding ?? this.#committing
    if (earlier) return earlier.catch(() => {})

    this.close('discarded')
    this.#discarding = this.#tail.then(() => this.#end(this.discard()))
    this.#tail = this.#discarding.catch(() => {})

    for (const { stream } of this.#outlets) stream.destroy()
    return this.#discarding
  }

  #end(task: Task): Promise<void> {
    for (const stop of this.#stopWatching) stop()
    return runAsync(task)
  }

  #enqueue(shadow: Shadow, work: () => Task): Promise<void> {
    const earlier = this.#tail
    let end = (): void => {}
    // Not `done.catch`: with a second reaction on `done`, V8 leaves the caller out of the error's stack.
    this.#tail = new Promise<void>((resolve) => {
      end = resolve
    })

    const run = async (): Promise<void> => {
      try {
        await earlier
        this.check(shadow)
        await runAsync(work())
      } catch (error) {
        // Nobody has to await a write, as the commit reports the error too.
        done.catch(() => {})
        throw this.fail(error)
      } finally {
        end()
      }
    }
    const done = run()
    return done
  }
}
