// Sleeping, and waiting for a place among the tasks that open files.
import { clearTimeout, setImmediate, setTimeout } from './clock.js'
import { abortable, step, type Task } from './task.js'

export const LONGEST_TIMER = 2 ** 31 - 1

export function block(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
}

/** Sleeps, or throws as soon as `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal): Task {
  async function wait(): Promise<void> {
    let timer: NodeJS.Timeout | undefined
    const elapsed = new Promise((resolve) => {
      timer = setTimeout(resolve, Math.min(ms, LONGEST_TIMER))
    })

    try {
      await abortable(elapsed, signal)
    } finally {
      clearTimeout(timer)
    }
  }

  return step(() => block(ms), wait)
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

/** Gives a function that runs tasks first come, first served, and at most `free` at a time. */
function limited(free: number): <T>(task: Task<T>) => Task<T> {
  const waiting: (() => void)[] = []
  const nextPlace = (): Promise<boolean> => new Promise((go) => waiting.push(() => go(true)))

  return function* (task) {
    if (free > 0) free--
    else {
      // A blocking call cannot wait for async tasks, so it goes ahead without a place.
      const hasPlace = yield* step(() => false, nextPlace)
      if (!hasPlace) return yield* task
    }

    try {
      return yield* task
    } finally {
      const next = waiting.shift()
      if (next) next()
      else free++
    }
  }
}

/**
 * Runs a task that opens more than one file. It must not run a caller's code. Each may hold one descriptor while
 * it waits for a second, so without a bound they can use up the limit and wait for each other for ever.
 */
export const openingSeveral = /* @__PURE__ */ limited(16)

/**
 * graceful-fs retries all that wait for a descriptor in turn, which is slow if they are thousands.
 * The bound is wide because creating files between fsyncs of their directory is slow too.
 */
export const openingOne = /* @__PURE__ */ limited(512)

/** A thousand locks may all write or check their records at once. */
export const openingBriefly = /* @__PURE__ */ limited(16)
