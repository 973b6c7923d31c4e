import { onAbort } from '../sys/abort.js'
import { runAsync, type Task } from '../sys/task.js'
import { isData } from './content.js'
import { Session } from './session.js'
import type { Shadow } from './shadow.js'
import { type Outlet, outlet } from './writable.js'

/** Runs the calls made on open shadows one after another, whether or not the caller awaits them. */
export class AsyncSession extends Session {
  readonly #outlets: Outlet[] = []
  readonly #stopWatching: (() => void)[] = []
  #tail: Promise<unknown> = Promise.resolve()
  #committing: Promise<void> | undefined
  #discarding: Promise<void> | undefined

  /** Returns a promise only if the writer must wait. */
  write(shadow: Shadow, data: unknown, position?: number | null): Promise<void> | undefined {
    const { content } = shadow

    try {
      this.check(shadow)
      if (content.isExposed && isData(data))
        return this.#enqueue(shadow, () => content.writeThrough(data, position))
      return content.add(data, position) ? this.#enqueue(shadow, () => content.flush()) : undefined
    } catch (error) {
      throw this.fail(error)
    }
  }

  outlet(shadow: Shadow): Outlet {
    const { path, settings, content } = shadow

    const write = (chunks: Buffer[]): Promise<void> | undefined => {
      if (content.isExposed) return this.write(shadow, Buffer.concat(chunks))
      this.check(shadow)

      // Gathered first, so that they go in one system call.
      const isFull = chunks.filter((chunk) => content.add(chunk)).length > 0
      return isFull ? this.#enqueue(shadow, () => content.flush()) : undefined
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
    const done = this.#tail.then(() => {
      this.check(shadow)
      return runAsync(work())
    })

    // This also handles the rejection of a write that nobody awaits: the commit will report it.
    this.#tail = done.catch((error) => this.fail(error))
    return done
  }
}
