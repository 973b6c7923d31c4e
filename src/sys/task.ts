// Every algorithm is written once, as a generator that yields whatever it may have to wait for.
// Under runSync its file calls block. Under runAsync they go to the thread pool, except under `withBlocking`.
// On hot paths generators are declared at the top level: V8 is slow to run one from a fresh closure.
import { setImmediate } from './clock.js'

/**
 * The file calls that an async run makes blocking, because a trip to the thread pool costs more than they do.
 * - 'metadata': status, attributes, owner and mode, opening an existing file, and close.
 * - 'record': also create, read, write, link and unlink. It is for a lock's own small files.
 * - 'lookup': realpath alone. It is for a lock's directory that has just been looked up on the pool.
 *
 * An fsync and a rename always go to the pool.
 */
export type Blocking = 'none' | 'metadata' | 'record' | 'lookup'

/** The first level of `Blocking` that includes a file call. */
export type Kind = Exclude<Blocking, 'none'> | 'pool'

interface Run {
  blocking: Blocking | 'all'
}

export interface Step<T = unknown> {
  sync(): T
  async(): T | PromiseLike<T>
}

export type Task<T = void> = Generator<Step, T, unknown>

/** The run whose task is on the stack. */
let current: Run | undefined

/** Runs a task up to its next step. */
function resume<T>(run: Run, task: Task<T>, how: 'next' | 'throw', value?: unknown): IteratorResult<Step, T> {
  const outer = current
  current = run
  try {
    return task[how](value)
  } finally {
    current = outer
  }
}

let blockingRuns = 0

/** Whether a blocking function of the API is on the stack, so that the event loop cannot turn. */
export function loopIsBlocked(): boolean {
  return blockingRuns > 0
}

export function runSync<T>(task: Task<T>): T {
  const run: Run = { blocking: 'all' }
  blockingRuns++

  try {
    let next = resume(run, task, 'next')
    while (!next.done) {
      let value: unknown
      try {
        value = next.value.sync()
      } catch (error) {
        next = resume(run, task, 'throw', error)
        continue
      }
      next = resume(run, task, 'next', value)
    }
    return next.value
  } catch (error) {
    throw withCallers(error)
  } finally {
    blockingRuns--
  }
}

let holding: Promise<void> | undefined

/** No async run that succeeds before `done` returns to its caller, who might then block the event loop. */
export function holdCallersUntil(done: Promise<void>): void {
  holding = done.then(() => {
    holding = undefined
  })
}

/** `onStep` is called before each call that the task makes. */
export async function runAsync<T>(task: Task<T>, onStep?: () => void): Promise<T> {
  try {
    const value = await drive(task, { blocking: 'none' }, onStep)
    if (holding) await holding
    return value
  } catch (error) {
    throw withCallers(error)
  }
}

async function drive<T>(task: Task<T>, run: Run, onStep?: () => void): Promise<T> {
  let next = resume(run, task, 'next')
  while (!next.done) {
    let value: unknown
    onStep?.()

    try {
      value = next.value.async()
      if (isThenable(value)) value = await value
    } catch (error) {
      next = resume(run, task, 'throw', error)
      continue
    }
    next = resume(run, task, 'next', value)
  }
  return next.value
}

/** After so many blocking calls the event loop gets a turn, so that timers and signals get through. */
const MOST_IN_A_ROW = 32
let blockedInARow = 0

/** A file call reports each answer of the pool here. */
export function loopHasTurned(): void {
  blockedInARow = 0
}

/** Makes a file call. One that blocks is made right here, as a `yield` has to pass through every calling task. */
export function* fileCall<T>(kind: Kind, call: Step): Task<T> {
  const blocking = current?.blocking
  if (blocking === 'all') return call.sync() as T

  const blocks = kind === blocking || (kind === 'metadata' && blocking === 'record')
  if (!blocks) return (yield call) as T

  if (++blockedInARow > MOST_IN_A_ROW)
    yield* waitFor(() => new Promise((go) => setImmediate(() => go(loopHasTurned()))))
  return call.sync() as T
}

/** Pass another level than 'none' only if every file that `task` touches is known to be local: see `isLocal`. */
export function* withBlocking<T>(blocking: Blocking, task: Task<T>): Task<T> {
  const run = current
  if (!run || run.blocking === 'all') return yield* task

  const outer = run.blocking
  run.blocking = blocking
  try {
    return yield* task
  } finally {
    run.blocking = outer
  }
}

export function* step<T>(sync: () => T, async: () => T | PromiseLike<T>): Task<T> {
  return (yield { sync, async }) as T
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
  const errors: unknown[] = []
  const guarded = tasks.map((task) => task && collectingError(task, errors))
  const blocking = current?.blocking ?? 'all'
  let values: unknown[] = []

  // Calls that block cannot overlap.
  if (blocking === 'all' || blocking === 'record')
    for (const task of guarded) values.push(task && (yield* task))
  else values = yield* waitFor(() => Promise.all(guarded.map((task) => task && drive(task, { blocking }))))

  if (errors.length > 0) throw errors[0]
  return values as Values<T>
}

function* collectingError<T>(task: Task<T>, errors: unknown[]): Task<T | undefined> {
  try {
    return yield* task
  } catch (error) {
    errors.push(error)
    return undefined
  }
}

const AT_ONCE = 8

/** Does `work` for each item, a few at a time, so that few descriptors are open. It starts none after an error. */
export function* forEach<T>(items: readonly T[], work: (item: T) => Task<unknown>): Task {
  if (items.length <= 1) {
    for (const item of items) yield* work(item)
    return
  }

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

  yield* forEach(items, (item) => collectingError(work(item), errors))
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
  const value = yield* orUndo(body, cleanUp)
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

/** The error that node:fs gives for an aborted signal. */
function abortError(signal: AbortSignal): Error {
  const error = new Error('The operation was aborted', { cause: signal.reason })
  return ownError(Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' }))
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal)
}

type Listener = (error: Error) => void
// One real listener per signal: Node warns of a leak when more than ten writes share one.
const watched = /* @__PURE__ */ new WeakMap<AbortSignal, { listeners: Set<Listener>; fire(): void }>()

/** Calls `listener` on abort. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: Listener): () => void {
  if (signal?.aborted) listener(abortError(signal))
  if (!signal || signal.aborted) return () => {}
  const watch = watched.get(signal) ?? {
    listeners: new Set<Listener>(),
    fire(): void {
      for (const each of watch.listeners) each(abortError(signal))
    },
  }
  watched.set(signal, watch)
  if (watch.listeners.size === 0) signal.addEventListener('abort', watch.fire)
  watch.listeners.add(listener)
  return () => {
    watch.listeners.delete(listener)
    if (watch.listeners.size === 0) signal.removeEventListener('abort', watch.fire)
  }
}

/** Stops waiting for `work` on abort. The work itself goes on. */
export function abortable<T>(work: PromiseLike<T>, signal: AbortSignal | undefined): PromiseLike<T> {
  if (!signal) return work
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, reject)
    work.then(resolve, reject).then(stop)
  })
}

const ownErrors = /* @__PURE__ */ new WeakSet<object>()

/** Marks an error that this package or one of its file calls raised. A caller's own errors are never changed. */
export function ownError<E extends Error>(error: E): E {
  ownErrors.add(error)
  return error
}

/**
 * Adds to an error's stack the functions that have called this one, or now await it. Call it in a `catch`.
 * An error from the pool has no frames, and one from a task has used up its ten on generators.
 */
export function withCallers<E>(error: E): E {
  if (!ownErrors.has(error as object)) return error
  const limit = Error.stackTraceLimit

  try {
    const here = { stack: '' }
    if (limit > 0) Reflect.set(Error, 'stackTraceLimit', limit + 20)
    Error.captureStackTrace(here, withCallers)

    const { stack } = error as { stack: string }
    const [, ...frames] = here.stack.split('\n')
    Object.assign(error as Error, {
      stack: [stack, ...frames.filter((frame) => !stack.includes(frame))].join('\n'),
    })
  } catch {
    // The application's Error.prepareStackTrace threw, or gave no text. The error matters more than its stack.
  } finally {
    Reflect.set(Error, 'stackTraceLimit', limit)
  }
  return error
}
