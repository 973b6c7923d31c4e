import type { Stats } from 'node:fs'
import { wallClock } from '../sys/clock.js'
import { succeeds, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { properLockfile } from '../sys/inlined.js'
import { isLocal } from '../sys/paths.js'
import { BUSY, GONE } from '../sys/platform/codes.js'
import { isSameFile } from '../sys/platform/files.js'
import { quietly, type Task } from '../sys/task.js'
import { LONGEST_TIMER } from '../sys/wait.js'
import { LockFile } from './lock-file.js'

/** Clocks that differ by less than this count as one. */
const SKEW_MS = 2000
/** Node sets a time through a double of seconds, which can be microseconds out. */
const PRECISION_MS = 0.01

/**
 * The lease lock: proper-lockfile's directory, which that package creates. Its takeover can have two
 * winners, and its renewal can fail in silence, so both are ours.
 */
export class Lease extends LockFile {
  readonly fence = undefined
  /** The directory as we last saw it. */
  #seen: Stats | undefined
  /** The mtime that a heartbeat under way is setting. */
  #nextMtime: number | undefined
  /** How far the filesystem's clock is ahead of ours. */
  #skew = 0
  #isLocal = false

  get isLocal(): boolean {
    return this.#isLocal
  }

  create(): Task<boolean> {
    return this.attempt(this.#create())
  }

  *isOurs(): Task<boolean> {
    const mtimesBefore = [this.#seen?.mtimeMs, this.#nextMtime]
    const found = yield* fs.lstat(this.path)
    const seen = this.#seen
    if (!found?.isDirectory() || !seen || !isSameFile(found, seen)) return false

    // The directory names no owner, and inode numbers are reused at once. Without statx, the birth time is the ctime or 0.
    const sameBirth = found.birthtimeMs > 0 && found.birthtimeMs === seen.birthtimeMs
    const ourMtimes = [...mtimesBefore, seen.mtimeMs, this.#nextMtime]
    return (
      sameBirth || ourMtimes.some((mtime) => Math.abs(found.mtimeMs - (mtime ?? Number.NaN)) < PRECISION_MS)
    )
  }

  *note(): Task {}

  protected *touch(): Task<boolean> {
    const isOurs = yield* this.isOurs()
    if (!isOurs) return false

    // Rounded to what the filesystem can store, so that it reads back as it was given.
    const tick = (this.#seen?.ctimeMs ?? 0) % 10 === 0 ? 1000 : 1
    const time = Math.ceil((wallClock() + this.#skew) / tick) * tick
    this.#nextMtime = time
    yield* unless(GONE, fs.touch(this.path, time))

    const seen = yield* fs.lstat(this.path)
    if (!seen || Math.abs(seen.mtimeMs - time) > SKEW_MS) {
      const isStillOurs = yield* this.isOurs()
      if (isStillOurs) throw new Error('its modification time does not move')
      return false
    }

    const ctimeMoved = seen.ctimeMs !== this.#seen?.ctimeMs
    this.#seen = seen
    if (!ctimeMoved) return true
    return yield* this.#followClock(seen)
  }

  /** The ctime shows the filesystem's clock, by which others will judge the mtime that we set. */
  *#followClock({ ctimeMs }: Stats): Task<boolean> {
    const skew = ctimeMs - wallClock()
    if (Math.abs(skew - this.#skew) < SKEW_MS) return true

    this.#skew = skew
    return yield* this.touch()
  }

  protected unlink(): Task<unknown> {
    return unless(GONE, fs.rmdir(this.path))
  }

  protected *close(): Task {}

  *#create(): Task<boolean> {
    const made = yield* succeeds(['ELOCKED', ...BUSY], createDirectory(this.path))
    if (!made) return false

    try {
      this.#seen = yield* fs.lstat(this.path)
      this.#isLocal = yield* isLocal(this.path, this.#seen)
    } catch (error) {
      yield* quietly(this.unlink())
      throw error
    }

    if (!this.#seen) return false
    return yield* this.#followClock(this.#seen)
  }
}

type Callback = (error: unknown, value?: unknown) => void

/** Has proper-lockfile take the lock. Its file calls run as tasks, so this serves the blocking twins too. */
function* createDirectory(path: string): Task {
  const calls: [Task<unknown>, Callback][] = []
  const queuingFs = {
    mkdir: (name: string, done: Callback) => calls.push([fs.mkdir(name, false), done]),
    stat: (name: string, done: Callback) => calls.push([fs.stat(name), done]),
    // Its release would remove whatever directory is there, ours or not. With this, it only forgets the lock.
    rmdir(): void {},
  }

  const options = {
    lockfilePath: path,
    realpath: false,
    stale: Infinity,
    update: LONGEST_TIMER,
    fs: queuingFs,
  }
  properLockfile().lock(path, options, (error, release) => {
    if (error) throw error
    release()
  })

  // A callback can add a call.
  for (const [call, done] of calls) {
    let value: unknown
    try {
      value = yield* call
    } catch (error) {
      done(error)
      continue
    }
    done(null, value)
  }
}
