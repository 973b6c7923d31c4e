import { now } from '../sys/clock.js'
import * as fs from '../sys/fs.js'
import { BUSY, hasCode } from '../sys/platform/codes.js'
import type { Task } from '../sys/task.js'

/** A lock that stands still is judged this often, to notice its holder's death. */
const JUDGE_EVERY_MS = 40

/** The holder of a lock that is 'still' may be dead. */
export type News = 'none yet' | 'just freed' | 'in use' | 'still'

let lastWin = { path: '', at: 0 }

/** A waiter's cheap look at a lock. Judging takes many more calls, and a crowd that did so would slow the holder down. */
export class Poll {
  readonly #path: string
  #last: number | 'free' | 'unseen' | undefined
  #judgedAt = -Infinity

  constructor(path: string) {
    this.#path = path
  }

  *next(): Task<News> {
    if (this.#last === undefined) return this.#fromMemory()

    const found = yield* lastChange(this.#path)
    const hasChanged = found !== this.#last
    this.#last = found

    // A share may go on saying that a name is free, so that can stand still too.
    if (found === 'free') return hasChanged ? 'just freed' : 'still'
    return hasChanged || now() - this.#judgedAt < JUDGE_EVERY_MS ? 'in use' : 'still'
  }

  noteVerdict(): void {
    this.#judgedAt = now()
  }

  noteWin(): void {
    lastWin = { path: this.#path, at: now() }
  }

  #fromMemory(): News {
    const wasJustOurs = lastWin.path === this.#path && now() - lastWin.at < JUDGE_EVERY_MS

    this.#last = 'unseen'
    return wasJustOurs ? 'just freed' : 'none yet'
  }
}

function* lastChange(path: string): Task<number | 'free' | 'unseen'> {
  try {
    const entry = yield* fs.lstat(path)
    return entry?.ctimeMs ?? 'free'
  } catch (error) {
    if (hasCode(error, ...BUSY)) return 'unseen'
    throw error
  }
}
