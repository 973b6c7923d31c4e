// How long ago a lock's heartbeat was, when this machine's clock cannot be trusted to say.
import { now, wallClock } from '../sys/clock.js'
import * as fs from '../sys/fs.js'
import { Scratch } from '../sys/scratch.js'
import { finishing, quietly, type Task } from '../sys/task.js'

/** An mtime can be this far ahead without any clock being wrong: some are rounded up. */
export const ROUNDING_MS = 2000
const MOST_WATCHED = 4096

/** What this thread has seen of one lock since it last changed. */
class Watch {
  readonly fingerprint: string
  readonly #since = now()
  #ageAtStart: number
  #byFilesystem = false

  constructor(fingerprint: string, mtime: number) {
    this.fingerprint = fingerprint
    this.#ageAtStart = wallClock() - mtime
  }

  /** For how long nothing has changed, by a clock that is never set. */
  get duration(): number {
    return now() - this.#since
  }

  /** By the mtime alone. Negative if that is in the future. */
  get statedAge(): number {
    return this.#ageAtStart + this.duration
  }

  get age(): number {
    return Math.max(this.statedAge, this.duration)
  }

  /** Measures the mtime against the clock that set it. That takes a new file, so it is done only where it matters. */
  *askFilesystem(path: string, mtime: number): Task {
    if (this.#byFilesystem) return
    this.#byFilesystem = true

    const time = yield* quietly(filesystemTime(path))
    // Of the moments at which the file may have been made, the one that makes the lock youngest.
    if (time !== undefined) this.#ageAtStart = time - mtime - this.duration
  }
}

export type { Watch }

const watches = new Map<string, Watch>()

export function watch(path: string, fingerprint: string, mtime: number): Watch {
  const known = watches.get(path)
  if (known?.fingerprint === fingerprint) return known

  if (watches.size >= MOST_WATCHED) watches.clear()
  const fresh = new Watch(fingerprint, mtime)
  watches.set(path, fresh)
  return fresh
}

function filesystemTime(path: string): Task<number> {
  const probe = Scratch.beside(path)
  return finishing(timeOfCreation(probe), () => probe.remove())
}

function* timeOfCreation(probe: Scratch): Task<number> {
  yield* probe.create(0o600)
  const { mtimeMs } = yield* fs.fstat(probe.fd)
  return mtimeMs
}
