// Sleeping, and waiting for a place among the tasks that open files.
import { clearTimeout, now, setImmediate, setTimeout } from './clock.js'
import { abortable, onAbort, step, type Task, throwIfAborted } from './task.js'

export const LONGEST_TIMER = 2 ** 31 - 1

export function block(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
}

/** Sleeps, or throws as soon as `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal): Task {
  return step(
    () => block(ms),
    async () => void (await sleepUntil(undefined, ms, signal)),
  )
}

/** Sleeps until `event` resolves, for at most `ms`. Gives true if the event ended the sleep. */
export async function sleepUntil(
  event: Promise<unknown> | undefined,
  ms: number,
  signal?: AbortSignal,
): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined
  const ended = new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, Math.min(ms, LONGEST_TIMER), false)
    event?.then(() => resolve(true))
  })

  try {
    return await abortable(ended, signal)
  } finally {
    clearTimeout(timer)
  }
}

/** Whether `work` settles in `ms`. The timer keeps no process alive. */
export function settlesIn(work: PromiseLike<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    // An answer that is already there, as after a pause, comes in the poll before the immediate.
    const timer = setTimeout(() => setImmediate(resolve, false), ms).unref()
    const settled = (): void => {
      clearTimeout(timer)
      resolve(true)
    }
    work.then(settled, settled)
  })
}

/** A first-come, first-served semaphore. */
interface Places {
  free: number
  waiting: (() => void)[]
}

// Each task admitted here may hold one descriptor while it waits for a second. Without a bound,
// such tasks can use up the limit between them and wait for each other for ever.
const openersOfSeveral: Places = { free: 16, waiting: [] }
// graceful-fs retries all that wait for a descriptor in turn, which is slow if they are thousands.
// The bound is wide because creating files between fsyncs of their directory is slow too.
const openersOfOne: Places = { free: 512, waiting: [] }
// A thousand locks may all write or check their records at once.
const openersForAMoment: Places = { free: 16, waiting: [] }

/** Runs a task that opens more than one file. It must not run a caller's code. */
export const openingSeveral = <T>(task: Task<T>): Task<T> => admitted(openersOfSeveral, task)
export const openingOne = <T>(task: Task<T>): Task<T> => admitted(openersOfOne, task)
export const openingBriefly = <T>(task: Task<T>): Task<T> => admitted(openersForAMoment, task)

function* admitted<T>(places: Places, task: Task<T>): Task<T> {
  if (places.free > 0) places.free--
  else {
    const nextPlace = (): Promise<boolean> => new Promise((go) => places.waiting.push(() => go(true)))
    // A blocking call cannot wait for async tasks, so it goes ahead without a place.
    const hasPlace = yield* step(() => false, nextPlace)
    if (!hasPlace) return yield* task
  }

  try {
    return yield* task
  } finally {
    const next = places.waiting.shift()
    if (next) next()
    else places.free++
  }
}

/** The patience of one who waits for `ms` from now. */
export function within(ms: number): () => number {
  const deadline = now() + ms
  return () => deadline - now()
}

/** A first-come, first-served semaphore. */
export class Queue {
  #free: number
  readonly #waiting = new Set<() => void>()

  constructor(places = 1) {
    this.#free = places
  }

  tryEnter(): boolean {
    if (this.#free === 0) return false
    this.#free--
    return true
  }

  /** `patience` gives the milliseconds still to wait, and is asked again after them. False if it runs out. */
  async enter(signal?: AbortSignal, patience: () => number = () => Infinity): Promise<boolean> {
    throwIfAborted(signal)
    if (this.tryEnter()) return true
    return new Promise((resolve, reject) => {
      const settle = (finish: () => void): void => {
        this.#waiting.delete(admit)
        clearTimeout(timer)
        stop()
        finish()
      }
      const admit = (): void => settle(() => resolve(true))
      const waitFor = (ms: number): NodeJS.Timeout | undefined =>
        ms > LONGEST_TIMER ? undefined : setTimeout(reconsider, Math.max(ms, 0))
      const reconsider = (): void => {
        const left = patience()
        if (left > 0) timer = waitFor(left)
        else settle(() => resolve(false))
      }

      let timer = waitFor(patience())
      const stop = onAbort(signal, (error) => settle(() => reject(error)))
      this.#waiting.add(admit)
    })
  }

  /** Returns whether the place went to a waiter. */
  leave(): boolean {
    for (const admit of this.#waiting) {
      admit()
      return true
    }
    this.#free++
    return false
  }
}
