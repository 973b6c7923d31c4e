// Which of the package's callbacks the running code is inside, and whether a call made there is awaited.
import { AsyncLocalStorage } from 'node:async_hooks'
import { runAsync, runSync, step, type Task } from '../sys/task.js'

/** A file or a lock that is kept for a callback. `key` names its queue. */
export interface Hold {
  readonly key: string
  readonly isHeld: boolean
}

/**
 * One run of a user's callback, with the async work that it starts. Code inside it may use the holds:
 * - 'holder' (withLock and onCommit): at once.
 * - 'edit' (an editor's callback, or the source of a write): never, as the file is half made.
 * - 'transaction': only through `tx`.
 */
export class Scope {
  readonly kind: 'holder' | 'edit' | 'transaction'
  readonly holds: ReadonlyMap<string, Hold>
  /** How much the callback has written. While that grows, the callback is not blocked on a call. */
  readonly output: () => number
  /** False once the callback has ended, even if a task that it started is still running. */
  isOpen = true
  /** A call that the callback seemed to await has gone ahead of it. */
  wasPassed = false

  constructor(kind: Scope['kind'], holds: readonly Hold[], output = (): number => 0) {
    this.kind = kind
    this.output = output
    this.holds = new Map(holds.map((hold) => [hold.key, hold]))
  }

  has(key: string | undefined): boolean {
    return key !== undefined && this.isOpen && this.holds.get(key)?.isHeld === true
  }
}

const storage = /* @__PURE__ */ new AsyncLocalStorage<Scope[]>()
let asyncRuns = 0
/** A blocking callback is on the stack for as long as it runs, so it needs no async context. */
let onStack: Scope[] = []

/** The open scopes around the running code, innermost first. */
export function enclosing(): Scope[] {
  return [...onStack, ...(storage.getStore() ?? [])].filter((scope) => scope.isOpen)
}

/** Runs a task that calls the user's code. */
export function runIn<T>(scope: Scope, task: Task<T>): Task<T> {
  function blocking(): T {
    const outer = onStack
    onStack = [scope, ...outer]
    try {
      return runSync(task)
    } finally {
      scope.isOpen = false
      onStack = outer
    }
  }

  async function async(): Promise<T> {
    asyncRuns++
    try {
      return await storage.run([scope, ...enclosing()], () => runAsync(task))
    } finally {
      scope.isOpen = false
      // Before Node 24, an enabled AsyncLocalStorage slows every promise in the process.
      if (--asyncRuns === 0) storage.disable()
    }
  }

  return step(blocking, async)
}

/** What is known about the promise that a public function has returned. */
export interface Call {
  /** It was awaited or given a `then`. */
  isAwaited: boolean
  /** The same, or it was given a `catch`. */
  isHandled: boolean
}

/** Records how it is used. `await` on a subclass of Promise calls its `then`. */
class Watched<T> extends Promise<T> {
  call: Call = { isAwaited: false, isHandled: false }

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.call.isHandled = true
    this.call.isAwaited ||= Boolean(onValue)

    const next = super.then(onValue, onError)
    return onValue ? next : watched(() => next, this.call)
  }
}

/** Gives the promise of `start`, and keeps `call` up to date with its use. */
export function watched<T>(
  start: (call: Call) => Promise<T>,
  call: Call = { isAwaited: false, isHandled: false },
): Promise<T> {
  const promise = new Watched<T>((resolve, reject) => start(call).then(resolve, reject))
  promise.call = call
  return promise
}

/** Makes a public call. Only inside an edit does it matter whether the call is awaited. */
export function nestable<T>(start: (call?: Call) => Promise<T>): Promise<T> {
  return enclosing().some(({ kind }) => kind === 'edit') ? watched(start) : start()
}
