import { clearInterval, setInterval } from '../sys/clock.js'
import { poolAnswers } from '../sys/fs.js'
import { HAS_FILESYSTEM_TYPES } from '../sys/platform/files.js'
import { runAsync, runSync } from '../sys/task.js'
import { settlesIn } from '../sys/wait.js'
import type { LockFile } from './lock-file.js'

/** A sound disk can take this long. */
const SLOW_DISK_MS = 250

export function beatInterval(stale: number): number {
  return Math.min(stale / 3, 1000)
}

/** All heartbeats share one question to a busy pool. */
let poolProbe: Promise<unknown> | undefined

/** Keeps a lock's mtime fresh. If it cannot, it says so before anyone may take the lock. */
export class Heartbeat {
  readonly #file: LockFile
  readonly #interval: number
  readonly #timer: NodeJS.Timeout
  readonly #onLoss: (failure?: unknown) => void
  #ticking = false
  /** A beat on the thread pool, which may outlast its tick. */
  #beat: Promise<boolean> | undefined
  #steps = 0
  /** The step at which a beat was seen to hang in the filesystem. */
  #hungAt = -1

  constructor(file: LockFile, onLoss: (failure?: unknown) => void) {
    this.#file = file
    this.#onLoss = onLoss
    this.#interval = beatInterval(file.stale)
    this.#timer = setInterval(() => this.#tick(), this.#interval).unref()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  /** The beat that is still on the thread pool, if any. It has the record open. */
  get pending(): Promise<unknown> | undefined {
    return this.#beat
  }

  async #tick(): Promise<void> {
    if (this.#ticking) return
    this.#ticking = true

    try {
      const isOurs = await this.#beatSomehow()
      if (!isOurs) this.#onLoss()
    } catch (failure) {
      const nextIsTooLate = this.#file.silence + 1.25 * this.#interval >= this.#file.stale
      if (nextIsTooLate) this.#onLoss(failure)
    }

    this.#ticking = false
  }

  /** On the pool, where a dead mount cannot stop the event loop; but blocking if the pool has no thread for it. */
  async #beatSomehow(): Promise<boolean> {
    const patience = Math.max(this.#interval / 4, 10)

    this.#beat ??= runAsync(this.#file.beat(), () => this.#steps++).finally(() => {
      this.#beat = undefined
    })
    const beat = this.#beat
    if (await settlesIn(beat, patience)) return beat

    const steps = this.#steps
    poolProbe ??= poolAnswers().then(() => {
      poolProbe = undefined
    })
    const poolIsFree = await settlesIn(poolProbe, patience)
    // What fills the pool may be this very mount. Where mounts cannot be told apart, most are local.
    const mayBlock = (this.#file.isLocal || !HAS_FILESYSTEM_TYPES) && this.#steps !== this.#hungAt
    if (!poolIsFree && mayBlock) return runSync(this.#file.beat())
    if (await settlesIn(beat, SLOW_DISK_MS)) return beat

    this.#hungAt = steps
    throw new Error(poolIsFree ? 'the filesystem does not answer' : "Node's thread pool is busy")
  }
}
