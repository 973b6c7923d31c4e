import { now } from '../../sys/clock.js'
import { explaining } from '../../sys/errors.js'
import * as fs from '../../sys/fs.js'
import { quietly, type Task } from '../../sys/task.js'
import { patiently } from '../open.js'
import { type Batch, Cursor, type Settings } from './cursor.js'
import { Descriptor } from './descriptor.js'
import { FollowedFile } from './followed-file.js'

/** How long a rotated file must be quiet, once the new one is in use, before it is given up. */
const LINGER_MS = 5000

/** Follows a path from one file to the next. It opens the path for each look, as NFS needs to see a change. */
export class Follower {
  readonly #settings: Settings
  #current: FollowedFile | undefined
  /** The file before the current one. Its writer may not have noticed the rotation yet. */
  #rotated: FollowedFile | undefined
  #lingerUntil = 0
  #missing = true

  constructor(settings: Settings) {
    this.#settings = settings
  }

  /** The file to which the path led at the last look. */
  get file(): FollowedFile | undefined {
    return this.#missing ? undefined : this.#current
  }

  /** Passes over the complete lines that are there now. It leaves nothing open. */
  skipToEnd(): Task {
    return this.#look((found) => this.#startAtEnd(found))
  }

  /** `undefined` if there is nothing new. */
  next(): Task<Batch | undefined> {
    return this.#look((found) => this.#read(found))
  }

  *close(): Task {
    yield* this.#dropRotated()
    if (this.#current) yield* this.#current.close()
  }

  #look<T>(use: (found: Descriptor | undefined) => Task<T>): Task<T> {
    const { path, signal } = this.#settings
    // Rotation may create the new file first, and give it its owner and mode a moment later.
    const passing = this.#current ? ['EACCES'] : []

    return explaining(
      'follow',
      path,
      patiently(() => withFile(path, use), signal, passing),
    )
  }

  *#startAtEnd(found: Descriptor | undefined): Task {
    if (!found) return

    const cursor = yield* Cursor.atEnd(this.#settings, found.fd, Number(found.stats.size))
    if (cursor) this.#current = yield* this.#follow(found, cursor)
  }

  *#read(found: Descriptor | undefined): Task<Batch | undefined> {
    this.#missing = !found

    const late = yield* this.#readRotated(found)
    if (late) return late

    let file = this.#current
    if (file && file.id !== found?.id) {
      const rest = yield* file.readRest()
      if (rest) return rest
    }
    if (!found) return undefined

    if (file?.id !== found.id) file = yield* this.#switchTo(found)
    return yield* file.read(found)
  }

  *#switchTo(found: Descriptor): Task<FollowedFile> {
    const old = this.#current
    // A rotation may have been undone.
    const returned = this.#rotated?.id === found.id && !this.#rotated.isGone ? this.#rotated : undefined
    if (returned) this.#rotated = undefined

    let cursor: Cursor | undefined
    if (old && !returned) cursor = yield* old.placeIn(found)

    if (old && (cursor || old.isGone)) yield* old.close()
    else if (old) yield* this.#linger(old)

    if (returned) this.#current = returned
    else this.#current = yield* this.#follow(found, cursor)
    return this.#current
  }

  *#linger(file: FollowedFile): Task {
    yield* this.#dropRotated()
    this.#rotated = file
    this.#lingerUntil = now() + LINGER_MS
  }

  *#follow(found: Descriptor, cursor: Cursor | undefined): Task<FollowedFile> {
    const { path } = this.#settings
    const realPath = yield* quietly(fs.realpath(path))

    return new FollowedFile(this.#settings, found, realPath ?? path, cursor)
  }

  *#readRotated(found: Descriptor | undefined): Task<Batch | undefined> {
    if (!this.#rotated) return undefined

    const batch = yield* this.#rotated.readRest()
    const newFileInUse = found !== undefined && found.stats.size > 0n

    if (batch || !newFileInUse) this.#lingerUntil = now() + LINGER_MS
    else if (now() > this.#lingerUntil) yield* this.#dropRotated()
    return batch
  }

  *#dropRotated(): Task {
    if (this.#rotated) yield* this.#rotated.close()
    this.#rotated = undefined
  }
}

function* withFile<T>(path: string, use: (found: Descriptor | undefined) => Task<T>): Task<T> {
  const found = yield* Descriptor.open(path)
  try {
    return yield* use(found)
  } finally {
    if (found) yield* found.release()
  }
}
