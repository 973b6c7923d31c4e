import type { BigIntStats } from 'node:fs'
import { now } from '../../sys/clock.js'
import { unless } from '../../sys/errors.js'
import * as fs from '../../sys/fs.js'
import { STALE_DESCRIPTOR } from '../../sys/platform/codes.js'
import { presentName } from '../../sys/platform/reading.js'
import { quietly, type Task } from '../../sys/task.js'
import { type Batch, Cursor, type Settings } from './cursor.js'
import { Descriptor } from './descriptor.js'
import { findMoved } from './moved.js'

/** The coarsest step of a file's times, on FAT. Two changes within it can leave the same status. */
const TIME_STEP_MS = 2000

/** A `touch` looks like a rewrite of the same length, and must not cost the reading of a huge log. */
const RECHECKED_BYTES = 16 * 1024 * 1024

/** One file that is being followed, under whatever name it has by now. */
export class FollowedFile {
  readonly id: string
  /** Where it was found, with symlinks resolved. */
  readonly realPath: string
  readonly #settings: Settings
  #cursor: Cursor
  /** Keeps the file within reach after a rename or a removal. */
  #held: Descriptor | undefined
  /** Whether a reader's descriptor keeps others from renaming onto the file. */
  #blocksRename: boolean | undefined
  #heldName: string | undefined
  /** Its name since it left the followed path. `null` if a search has found none. */
  #movedTo: string | null | undefined
  #stats: BigIntStats
  #changedAt = now()
  /** Whether there is nothing to read for as long as the status stays the same. */
  #settled = false

  constructor(settings: Settings, found: Descriptor, realPath: string, cursor = new Cursor(settings)) {
    this.id = found.id
    this.realPath = realPath
    this.#settings = settings
    this.#cursor = cursor
    this.#stats = found.stats
  }

  /** After `readRest`: whether it is out of reach for good. */
  get isGone(): boolean {
    return !this.#held && !this.#movedTo
  }

  /** The next lines, while the followed path leads to this file. If it was rewritten, those are its first. */
  *read(found: Descriptor): Task<Batch | undefined> {
    yield* this.#hold(found)
    this.#movedTo = undefined

    for (;;) {
      const batch = yield* this.#readOn(found.fd, found.stats)
      if (batch !== 'changed') return batch
      this.#cursor = new Cursor(this.#settings)
    }
  }

  /** The next lines, once the followed path leads elsewhere. */
  *readRest(): Task<Batch | undefined> {
    const batch = yield* unless(STALE_DESCRIPTOR, this.#readMoved())
    return batch === 'changed' ? undefined : batch
  }

  /** The place at which to go on in `next`, if that file continues this one. */
  *placeIn(next: Descriptor): Task<Cursor | undefined> {
    const { behind } = this.#cursor
    if (behind.end === 0 || this.#wasRenamed()) return undefined

    const continues = yield* behind.matches(next.fd, this.#settings.signal)
    return continues ? this.#cursor : undefined
  }

  *close(): Task {
    const held = this.#held
    this.#held = undefined
    if (held) yield* held.release()
  }

  /** Keeps the newest descriptor: over NFS an older one may be stale, with its number given to this file. */
  *#hold(found: Descriptor): Task {
    this.#blocksRename ??= yield* fs.hasWindowsRules(this.realPath)
    if (this.#blocksRename) return

    yield* this.close()
    this.#held = found.share()
    this.#heldName ??= presentName(found.fd)
  }

  /** After a rotation, a new file that starts with the same lines is still a new file. */
  #wasRenamed(): boolean {
    const name = this.#held && presentName(this.#held.fd)
    return name !== undefined && name !== this.#heldName
  }

  *#readMoved(): Task<Batch | 'changed' | undefined> {
    const held = this.#held
    let stats: BigIntStats | undefined
    if (held) stats = yield* fs.fstatExactly(held.fd, { bigint: true })

    // A new descriptor is better: NFS may give the size that it has cached for an old one.
    const removed = stats?.nlink === 0n
    if (!removed) {
      const reopened = yield* this.#reopen()
      if (reopened) return yield* this.#readAndRelease(reopened)
    }
    if (!held || !stats) return undefined

    const batch = yield* this.#readOn(held.fd, stats)
    if (removed && !batch) yield* this.close()
    return batch
  }

  *#reopen(): Task<Descriptor | undefined> {
    if (this.#movedTo === null) return undefined

    const known = yield* this.#openAt(this.#movedTo)
    if (known) return known

    const path = yield* findMoved(this.realPath, this.id)
    this.#movedTo = path ?? null
    return yield* this.#openAt(path)
  }

  *#openAt(path: string | undefined): Task<Descriptor | undefined> {
    if (path === undefined) return undefined

    const found = yield* quietly(Descriptor.open(path))
    if (!found || found.id === this.id) return found

    yield* found.release()
    return undefined
  }

  *#readAndRelease(found: Descriptor): Task<Batch | 'changed' | undefined> {
    try {
      return yield* this.#readOn(found.fd, found.stats)
    } finally {
      yield* found.release()
    }
  }

  *#readOn(fd: number, stats: BigIntStats): Task<Batch | 'changed' | undefined> {
    const before = this.#stats
    const touched = stats.mtimeNs !== before.mtimeNs || stats.ctimeNs !== before.ctimeNs
    const changed = touched || stats.size !== before.size
    if (this.#settled && !changed) return undefined

    const startedAt = now()
    if (changed) this.#changedAt = startedAt
    this.#stats = stats
    this.#settled = false

    const { behind } = this.#cursor
    if (changed && stats.size <= before.size && behind.summedBytes <= RECHECKED_BYTES) {
      const intact = yield* behind.matches(fd, this.#settings.signal)
      if (!intact) return 'changed'
    }

    const batch = yield* this.#cursor.read(fd, Number(stats.size))
    this.#settled = !batch && startedAt - this.#changedAt > TIME_STEP_MS
    return batch
  }
}
