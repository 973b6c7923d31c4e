import { now, wallClock } from '../sys/clock.js'
import * as fs from '../sys/fs.js'
import { companionPath } from '../sys/names.js'
import { Scratch } from '../sys/scratch.js'
import { quietly, type Task } from '../sys/task.js'

/** A mark that is not renewed for this long belongs to a waiter that is dead or stuck. */
export const MARK_LIFE_MS = 500
/** A thread that takes one lock again and again looks for a mark only this often. */
const LOOK_EVERY_MS = 10

let lastUnmarked = { lockPath: '', at: 0 }

/**
 * A mark beside a lock, which says that a long-time waiter is next, so that a neighbour who releases and takes again at once
 * cannot starve it. It is a courtesy: exclusion never depends on it, and its failures are ignored.
 */
export class NextInLine {
  readonly #lockPath: string
  #ours: Scratch | undefined

  constructor(lockPath: string) {
    this.#lockPath = lockPath
  }

  get #path(): string {
    return companionPath(this.#lockPath, 'next')
  }

  get isOurs(): boolean {
    return this.#ours !== undefined
  }

  *isAnothers(): Task<boolean> {
    const lockPath = this.#lockPath
    const lookedLately = lastUnmarked.lockPath === lockPath && now() - lastUnmarked.at < LOOK_EVERY_MS
    if (this.#ours || lookedLately) return false

    const stats = yield* quietly(fs.lstat(this.#path))
    if (!stats) {
      lastUnmarked = { lockPath, at: now() }
      return false
    }

    if (Math.abs(wallClock() - stats.mtimeMs) < MARK_LIFE_MS) return true
    yield* quietly(fs.remove(this.#path))
    return false
  }

  /** Places or renews the mark. True if it is new. */
  *ask(): Task<boolean> {
    try {
      if (this.#ours) {
        const time = new Date(wallClock())
        yield* fs.lutimes(this.#path, time, time)
        return false
      }

      this.#ours = new Scratch(this.#path)
      yield* this.#ours.create(0o644)
      yield* this.#ours.close()
      return true
    } catch {
      yield* this.leave()
      return false
    }
  }

  *leave(): Task {
    if (this.#ours) yield* quietly(this.#ours.remove())
    this.#ours = undefined
  }
}
