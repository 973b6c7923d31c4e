// Every algorithm is written once, as a generator that yields the calls it needs.
// runSync makes those calls blocking; runAsync makes them on the thread pool.
// On hot paths generators are declared at the top level: V8 is slow to run one from a fresh closure.
import { abortable } from './abort.js'

/** As Node's callbacks, but a failure may be any value, so it has a callback of its own. */
export interface Resume<T = unknown> {
  value(value: T): void
  error(error: unknown): void
}

export interface Step<T = unknown> {
  sync(): T
  async(resume: Resume<T>): void
}
export type Task<T = void> = Generator<Step, T, unknown>

let blockingRuns = 0

/** Whether a blocking call is on the stack, so that the event loop cannot turn. */
export function loopIsBlocked(): boolean {
  return blockingRuns > 0
}

export function runSync<T>(task: Task<T>): T {
  blockingRuns++
  try {
    let next = task.next()
    while (!next.done) {
      let value: unknown
      try {
        value = next.value.sync()
      } catch (error) {
        next = task.throw(error)
        continue
      }
      next = task.next(value)
    }
    return next.value
  } finally {
    blockingRuns--
  }
}

let holding: Promise<void> | undefined

/** No async run that succeeds before `done` hands back to its caller, who might then block the event loop. */
export function holdCallersUntil(done: Promise<void>): void {
  holding = done.then(() => {
    holding = undefined
  })
}

/** `onStep` is called before each call that the task makes. */
export function runAsync<T>(task: Task<T>, onStep?: () => void): Promise<T> {
  return new Promise((resolve, error) => {
    const value = (result: T): void => resolve(holding ? holding.then(() => result) : result)
    new Run(task, { value, error }, onStep).value(undefined)
  })
}

/** Drives one task by callbacks: a promise for each call would cost as much as the rest of a small write's code. */
class Run<T> implements Resume {
  constructor(
    readonly task: Task<T>,
    readonly end: Resume<T>,
    readonly onStep?: () => void,
  ) {}

  value(value: unknown): void {
    this.#advance('next', value)
  }

  error(error: unknown): void {
    this.#advance('throw', error)
  }

  #advance(how: 'next' | 'throw', input: unknown): void {
    let next: IteratorResult<Step, T>

    try {
      next = how === 'next' ? this.task.next(input) : this.task.throw(input)
    } catch (error) {
      this.end.error(error)
      return
    }

    if (next.done) this.end.value(next.value)
    else this.#start(next.value)
  }

  #start(step: Step): void {
    this.onStep?.()

    try {
      step.async(this)
    } catch (error) {
      this.error(error)
    }
  }
}

export function* step<T>(sync: () => T, async: () => T | PromiseLike<T>): Task<T> {
  const start = (resume: Resume): void => {
    Promise.resolve(async()).then(
      (value) => resume.value(value),
      (error) => resume.error(error),
    )
  }

  return (yield { sync, async: start }) as T
}

/** Whether this run of a task is a blocking one. */
export function isBlocking(): Task<boolean> {
  return step(
    () => true,
    () => false,
  )
}

/** A step of a task that has no blocking twin. */
export function waitFor<T>(async: () => T | PromiseLike<T>): Task<T> {
  return step(() => {
    throw new TypeError('A blocking call cannot wait for a promise.')
  }, async)
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'
}

/** The outcome of a caller's callback. A blocking run cannot wait for a promise, so it refuses one. */
export function outcome<T>(value: T | PromiseLike<T>, signal?: AbortSignal): Task<T> {
  const refusePromise = (): T => {
    if (!isThenable(value)) return value
    value.then(undefined, () => {})
    throw new TypeError('The callback of a blocking call returned a promise. Use the async function instead.')
  }
  return step(refusePromise, () => (isThenable(value) ? abortable(value as PromiseLike<T>, signal) : value))
}

/** Calls the caller's code when the task runs, and gives its outcome. */
export function* calling<T>(callback: () => T | PromiseLike<T>): Task<T> {
  return yield* outcome(callback())
}

type Value<T> = T extends Task<infer V> ? V : undefined
type Values<T extends unknown[]> = { [K in keyof T]: Value<T[K]> }

/** Overlaps tasks where it can, and skips `undefined`. All have ended by the time the first error is thrown. */
export function* together<T extends (Task<unknown> | undefined)[]>(...tasks: T): Task<Values<T>> {
  return (yield new Together(tasks)) as Values<T>
}

class Together implements Step<unknown[]> {
  readonly #values: unknown[] = []
  readonly #errors: unknown[] = []

  constructor(readonly tasks: (Task<unknown> | undefined)[]) {}

  sync(): unknown[] {
    for (const [index, task] of this.tasks.entries()) {
      try {
        this.#values[index] = task && runSync(task)
      } catch (error) {
        this.#errors.push(error)
      }
    }

    if (this.#errors.length > 0) throw this.#errors[0]
    return this.#values
  }

  async(resume: Resume<unknown[]>): void {
    let running = 1
    let isStarting = true

    const finish = (): void =>
      this.#errors.length > 0 ? resume.error(this.#errors[0]) : resume.value(this.#values)
    const ended = (): void => {
      if (--running > 0) return
      // A long run of tasks that end at once must not grow the stack.
      if (isStarting) Promise.resolve().then(finish)
      else finish()
    }
    const error = (cause: unknown): void => {
      this.#errors.push(cause)
      ended()
    }

    this.tasks.forEach((task, index) => {
      if (!task) return

      const value = (result: unknown): void => {
        this.#values[index] = result
        ended()
      }
      running++
      new Run(task, { value, error }).value(undefined)
    })

    ended()
    isStarting = false
  }
}

const AT_ONCE = 8

/** Does `work` for each item, a few at a time, so that few descriptors are open. It starts none after an error. */
export function* forEach<T>(items: readonly T[], work: (item: T) => Task<unknown>): Task {
  let next = 0

  function* worker(): Task {
    try {
      while (next < items.length) yield* work(items[next++] as T)
    } finally {
      next = items.length
    }
  }

  yield* together(...Array.from({ length: Math.min(AT_ONCE, items.length) }, worker))
}

/** The same, but it goes on after an error, and throws the first at the end. */
export function* forEveryOne<T>(items: readonly T[], work: (item: T) => Task<unknown>): Task {
  const errors: unknown[] = []

  yield* forEach(items, function* (item) {
    try {
      yield* work(item)
    } catch (error) {
      errors.push(error)
    }
  })
  if (errors.length > 0) throw errors[0]
}

/** For work whose failure changes nothing, or must not hide an earlier one. */
export function* quietly<T>(task: Task<T>): Task<T | undefined> {
  try {
    return yield* task
  } catch {
    return undefined
  }
}

/** try/finally in which a failed clean-up never hides the body's error. */
export function* finishing<T>(body: Task<T>, cleanUp: () => Task<unknown>): Task<T> {
  let value: T
  try {
    value = yield* body
  } catch (error) {
    yield* quietly(cleanUp())
    throw error
  }
  yield* cleanUp()
  return value
}

/** Runs `undo` only if `body` fails, and still throws the body's error. */
export function* orUndo<T>(body: Task<T>, undo: () => Task<unknown>): Task<T> {
  try {
    return yield* body
  } catch (error) {
    yield* quietly(undo())
    throw error
  }
}
