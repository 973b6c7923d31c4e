// Follows a path from one file to the next. docs/internals/following.md has the rules.

import { now } from '../../sys/clock.js'
import { explain } from '../../sys/errors.js'
import { whenFree } from '../../sys/fs.js'
import { BUSY_AT_OPEN, DENIED, hasCode, STALE_DESCRIPTOR } from '../../sys/platform/codes.js'
import { fileKey, isSameFile, presentName } from '../../sys/platform/files.js'
import type { Task } from '../../sys/task.js'
import { formatCursor, type Mark, Place } from './cursor.js'
import { FollowedFile, type NewLines, type Opened, placeAtEnd, type Settings } from './followed-file.js'
import {
  type Boundary,
  findFile,
  isSameListing,
  LogFiles,
  rotationsAfter,
  type Sibling,
} from './log-files.js'

export interface Batch {
  lines: string[]
  /** Why the line after these cannot be read. */
  failure: Error | undefined
  cursorAfter(index: number): string
}

/** What a look at the path gives. 'again' is a move to another file, and 'gap' one that may have lost lines. */
export type Outcome = Batch | 'gap' | 'again' | 'wait'

/** How long a rotated file must be quiet, once the new one is in use, before it is given up. */
const LINGER_MS = 5000
const REMEMBERED_FILES = 16
/** Bounds the descriptors of one look, and the time until an abort is seen. */
const MOVES_IN_A_LOOK = 32

/** Throughout, `atPath` is the file to which the followed path leads during this look, if any. */
export class Follower {
  /** Where following began, for a cursor before the first line. */
  firstMarks: Mark[]
  /** The file to which the path led at the last look. */
  watched: { key: string; path: string } | undefined
  readonly #settings: Settings
  readonly #log: LogFiles
  /** The marks of a cursor, until their files are found. */
  #saved: Mark[]
  #current: FollowedFile | undefined
  /** Files before the current one that are still read, because a logger may not have noticed the rotation. */
  #lingering: FollowedFile[] = []
  #lingerUntil = 0
  /** The latest files that were read to their end. */
  #finished: Pick<Sibling, 'stats'>[] = []
  /** Until the current file gives a line, rotations after this boundary may come before that file. */
  #boundary: Boundary = { since: 0n }
  /** How far the file before the current one was read. */
  #oldOffset = 0
  #hasStarted = false

  constructor(settings: Settings, saved: Mark[]) {
    this.#settings = settings
    this.#log = new LogFiles(settings)
    this.#saved = saved
    this.firstMarks = saved
  }

  close(): Task {
    return this.#log.close()
  }

  get #files(): FollowedFile[] {
    return this.#current ? [...this.#lingering, this.#current] : this.#lingering
  }

  /** With `atEnd`, the first look passes over the lines that are complete, and leaves nothing open. */
  *look(atEnd = false): Task<Outcome> {
    const { path, signal } = this.#settings
    const passing = [...BUSY_AT_OPEN, ...STALE_DESCRIPTOR]

    try {
      // Once started, the next look is the retry.
      const outcome = yield* whenFree(
        () => this.#lookOnce(atEnd),
        this.#hasStarted ? [] : passing,
        undefined,
        signal,
      )
      this.#hasStarted = true
      return outcome
    } catch (error) {
      if (this.#hasStarted && hasCode(error, ...passing, ...DENIED)) return 'wait'
      throw explain(error, 'follow', path)
    }
  }

  /** Each look opens the path anew, which is what makes an NFS client see a change. */
  *#lookOnce(atEnd: boolean): Task<Outcome> {
    try {
      const atPath = yield* this.#log.open(this.#settings.path)
      const key = atPath && fileKey(atPath.stats)
      if (!this.#current || (key && key !== this.watched?.key)) yield* this.#log.resolvePath()
      this.watched = key ? { key, path: this.#log.realPath } : undefined
      if (atEnd) return yield* this.#startAt(atPath, true)

      for (let moves = 0; moves < MOVES_IN_A_LOOK; moves++) {
        const outcome = yield* this.#advance(atPath)
        if (outcome !== 'again') return outcome
      }
      return 'wait'
    } catch (error) {
      if (hasCode(error, ...STALE_DESCRIPTOR)) for (const file of this.#files) file.held = undefined
      throw error
    } finally {
      yield* this.#log.close(this.#files)
    }
  }

  *#advance(atPath: Opened | undefined): Task<Outcome> {
    const file = this.#current
    if (!file) return yield* this.#saved.length > 0 ? this.#resume(atPath) : this.#startAt(atPath)

    // The current file's size is taken before the older files are read, so that a logger's lines stay in order.
    const opened = yield* this.#log.reach(file, atPath)
    const late = yield* this.#readLingering(atPath)
    if (late) return late
    if (file.isRemoved) return yield* this.#leave(file, atPath)

    const lines = opened ? yield* file.read(opened, this.#oldOffset) : 'changed'
    if (file.place.offset === 0 && !file.isQuiet) {
      const outcome = yield* this.#goBackToMissedRotation(opened)
      if (outcome) return outcome
    }

    if (lines === 'changed')
      return (yield* this.#goesOnIn(file, atPath)) ? 'again' : yield* this.#findBeside(file.mark, atPath)
    if (atPath && opened === atPath) file.since = atPath.stats.mtimeNs
    if (lines) return this.#batch(file, lines)
    if (opened === atPath) return 'wait'

    file.isRemoved = opened?.stats.nlink === 0n
    if (file.isRemoved) file.held = undefined
    return yield* this.#leave(file, atPath)
  }

  /** Starts on the present file. All rotations that exist by now are behind the follower. */
  *#startAt(atPath: Opened | undefined, atEnd = false): Task<Outcome> {
    if (!atPath) return 'wait'

    const place = atEnd ? yield* placeAtEnd(this.#settings, atPath) : new Place()
    const siblings = place.offset === 0 ? yield* this.#log.siblings() : []
    const last = siblings.findLast(({ isUsualName }) => isUsualName)
    const file = new FollowedFile(this.#settings, atPath.stats, place)

    this.#boundary = { last, since: last?.stats.mtimeNs ?? 0n }
    this.#current = file
    if (this.firstMarks.length === 0)
      this.firstMarks = [place.offset > 0 ? file.mark : { ...file.mark, since: this.#boundary.since }]
    return 'again'
  }

  /** Finds the files of a cursor. Its last mark is for the current file. */
  *#resume(atPath: Opened | undefined): Task<Outcome> {
    const mark = this.#saved.at(-1) as Mark
    const present = atPath && (yield* this.#log.fileWith(mark, atPath))
    const siblings = yield* this.#log.siblings(atPath)

    this.#linger([])
    for (const older of this.#saved.slice(0, -1)) {
      const file = yield* this.#log.findContent(older, siblings)
      if (file && file.stats.ino !== mark.ino) this.#lingering.push(file)
    }

    this.#boundary = { since: mark.since }
    if (!present) return yield* this.#findBeside(mark, atPath)

    // A new file may start with the same lines, such as a header. So look for a rotation all the same.
    const rivals = siblings.filter(
      ({ isNumbered, stats }) => stats.ino === mark.ino || (isNumbered && stats.mtimeNs > mark.since),
    )
    const rotated = yield* this.#log.findContent(mark, rivals, atPath)
    this.#current = rotated ? Object.assign(rotated, { isRotated: true }) : present
    return 'again'
  }

  /** The path no longer has the content of `mark`. Either a sibling has it, or this is a gap. */
  *#findBeside(mark: Mark, atPath: Opened | undefined): Task<Outcome> {
    const siblings = yield* this.#log.siblings(atPath)
    const file = yield* this.#log.findContent(mark, siblings)
    this.#oldOffset = mark.place.offset

    if (file) {
      this.#current = Object.assign(file, {
        isRotated: atPath !== undefined,
        isCopy: file.stats.ino !== mark.ino,
      })
      return 'again'
    }

    // A missing file may come back, and a rotation may have been under way during the search.
    if (!atPath || !isSameListing(siblings, yield* this.#log.siblings(atPath))) return 'wait'
    yield* this.#startAt(atPath)
    return 'gap'
  }

  /** The current file has been read to its end, and the path leads elsewhere. */
  *#leave(file: FollowedFile, atPath: Opened | undefined): Task<Outcome> {
    const returned = this.#lingering.find(({ stats }) => isSameFile(stats, atPath?.stats))
    if (returned) {
      this.#lingering = this.#lingering.filter((each) => each !== returned)
      this.#finish(file)
      this.#current = returned
      return 'again'
    }

    const name = file.held && presentName(file.held.fd)
    const isRenamed = file.isRotated || (name !== undefined && name !== file.held?.name)
    const mayGoOn = file.place.offset > 0 ? !isRenamed : file.isRemoved
    if (mayGoOn && (yield* this.#goesOnIn(file, atPath))) return 'again'

    const siblings = yield* this.#log.siblings()
    const boundary = { last: findFile(siblings, file.stats), since: file.since }
    const next =
      atPath ?? (boundary.last && this.#unread(siblings, boundary).find((each) => !each.isCompressed))
    if (!next) return 'wait'

    if (boundary.last) {
      this.#boundary = boundary
      this.#current = new FollowedFile(this.#settings, next.stats)
    } else {
      yield* this.#startAt(atPath)
    }
    this.#finish(file)
    const endsInLine = file.isCopy && file.stats.size > file.place.offset
    return endsInLine || (file.isRemoved && !boundary.last) ? 'gap' : 'again'
  }

  /** Moves on to `atPath` if it starts with all that was read of `file`. */
  *#goesOnIn(file: FollowedFile, atPath: Opened | undefined): Task<boolean> {
    if (!atPath || !(yield* file.isContinuedBy(atPath.fd))) return false

    file.replaceWith(atPath.stats)
    return true
  }

  /** The current file has not given a line yet. A whole rotation may have passed since the file before it. */
  *#goBackToMissedRotation(opened: Opened | undefined): Task<Outcome | undefined> {
    const siblings = yield* this.#log.siblings()
    const [next] = this.#unread(siblings, this.#boundary)
    if (!next) return undefined

    const mayBeCurrent = opened && (!next.isCompressed || opened.stats.nlink === 0n)
    if (mayBeCurrent && findFile([next], opened.stats)) return undefined

    if (next.isCompressed) {
      this.#boundary = { last: next, since: next.stats.mtimeNs }
      this.#finished.push(next)
      return 'gap'
    }
    this.#current = new FollowedFile(this.#settings, next.stats)
    return 'again'
  }

  #unread(siblings: Sibling[], boundary: Boundary): Sibling[] {
    const wasRead = (sibling: Sibling): boolean =>
      this.#lingering.some(({ stats }) => findFile([sibling], stats)) ||
      this.#finished.some(
        ({ stats }) => stats.mtimeNs === sibling.stats.mtimeNs && findFile([sibling], stats),
      )

    return rotationsAfter(siblings, boundary).filter((sibling) => !wasRead(sibling))
  }

  #finish(file: FollowedFile): void {
    this.#finished = [...this.#finished, file].slice(-REMEMBERED_FILES)
    this.#oldOffset = file.place.offset
    if (file.isRemoved) return

    // If the file stayed empty, the logger may still be writing to the one before.
    this.#linger(file.place.offset > 0 ? [file] : [...this.#lingering.slice(0, 1), file])
  }

  #linger(files: FollowedFile[]): void {
    this.#lingering = files
    this.#lingerUntil = now() + LINGER_MS
  }

  *#readLingering(atPath: Opened | undefined): Task<Batch | undefined> {
    for (const file of this.#lingering) {
      const opened = yield* this.#log.reach(file, atPath)
      const lines = opened ? yield* file.read(opened, 0) : 'changed'

      if (typeof lines === 'object') {
        this.#linger(this.#lingering)
        return this.#batch(file, lines)
      }
      if (lines === 'changed' || opened?.stats.nlink === 0n)
        this.#lingering = this.#lingering.filter((each) => each !== file)
    }

    if (!atPath || atPath.stats.size === 0n) this.#linger(this.#lingering)
    else if (now() > this.#lingerUntil) this.#lingering = []
    return undefined
  }

  #batch(file: FollowedFile, read: NewLines): Batch {
    const marks = this.#files.map(({ mark }) => mark)
    const own = this.#files.indexOf(file)
    file.accept(read)

    function cursorAfter(index: number): string {
      const moved = marks.with(own, { ...(marks[own] as Mark), place: read.placeAfter(index) })
      return formatCursor(moved.filter(({ place }) => place.offset > 0))
    }
    return { lines: read.lines, failure: read.failure, cursorAfter }
  }
}
