// proper-lockfile's `retries` option, which it hands to the `retry` package.
import { retry } from '../sys/inlined.js'

interface RetryOptions {
  /** Default 10. */
  retries?: number | undefined
  /** By how much each delay grows. Default 2. */
  factor?: number | undefined
  /** The first delay, in milliseconds. Default 1000. */
  minTimeout?: number | undefined
  maxTimeout?: number | undefined
  /** Multiplies each delay by a number from 1 to 2. */
  randomize?: boolean | undefined
  /** Goes through the delays again and again. */
  forever?: boolean | undefined
  /** No retry is planned after this many milliseconds. */
  maxRetryTime?: number | undefined
  /** The wait does not keep the process alive. */
  unref?: boolean | undefined
}

export type Retries = number | number[] | RetryOptions

export function asksForRetries(retries: Retries | undefined): boolean {
  if (Array.isArray(retries)) return retries.length > 0
  const count = typeof retries === 'number' ? retries : retries?.retries
  return (count ?? 0) > 0
}

function planFor(retries: Retries): RetryOptions | number[] {
  if (Array.isArray(retries)) return retries
  const plan = typeof retries === 'number' ? { retries } : retries
  // The package lists every delay in advance, and would run out of memory.
  return plan.retries === Infinity ? { ...plan, retries: 10, forever: true } : plan
}

/** Repeats `attempt` after any error, and in the end rejects with the commonest. */
export function retrying<T>(retries: Retries | undefined, attempt: () => Promise<T>): Promise<T> {
  if (!retries) return attempt()

  return new Promise((resolve, reject) => {
    const operation = retry().operation(planFor(retries))
    operation.attempt(() => {
      attempt().then(resolve, (error: Error) => {
        if (operation.retry(error)) return
        // When the time runs out during the first attempt, the package has only an error of its own.
        reject(operation.attempts() > 1 ? operation.mainError() : error)
      })
    })
  })
}
