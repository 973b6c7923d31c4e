// Follows a path from one file to the next. docs/internals/following.md has the rules.
import type { BigIntStats } from 'node:fs'
import { now } from '../../sys/clock.js'
import { explain, hasCode } from '../../sys/errors.js'
import * as fs from '../../sys/fs.js'
import { checkRegular } from '../../sys/kinds.js'
import { realPath } from '../../sys/paths.js'
import { BUSY_AT_OPEN, DENIED, STALE_DESCRIPTOR } from '../../sys/platform/codes.js'
import { fileKey, isSameFile } from '../../sys/platform/files.js'
import { FOR_READING, presentName } from '../../sys/platform/reading.js'
import { quietly, type Task } from '../../sys/task.js'
import { openToRead, retryIfStale } from '../read.js'
import { formatCursor, type Mark, Place } from './cursor.js'
import { FollowedFile, type NewLines, type Opened, placeAtEnd, type Settings } from './followed-file.js'
import {
  type Boundary,
  findFile,
  isSameListing,
  listSiblings,
  rotationsAfter,
  type Sibling,
} from './rotations.js'

export interface Batch {
  lines: string[]
  /** Why the line after these cannot be read. */
  failure: Error | undefined
  cursorAfter(index: number): string
}

/** What one look at the path gives. After 'gap' or 'again', the follower has moved to another file. */
export type Outcome = Batch | 'gap' | 'again' | 'wait'

/** How long a rotated file must be quiet, once the new one is in use, before it is given up. */
const LINGER_MS = 5000
const REMEMBERED_FILES = 16

export class Follower {
  /** Where following began, for a cursor before the first line. */
  firstMarks: Mark[]
  /** The file to which the path led at the last look. */
  watched: { key: string; path: string } | undefined
  readonly #settings: Settings
  /** The marks of a cursor, until their files are found. */
  #saved: Mark[]
  #current: FollowedFile | undefined
  /** Files before the current one that are still read, because a logger may not have noticed the rotation. */
  #lingering: FollowedFile[] = []
  #lingerUntil = 0
  /** The latest files that were read to their end. */
  #finished: FollowedFile[] = []
  /** Until the current file gives a line, rotations after this boundary may come before that file. */
  #boundary: Boundary = { since: 0n }
  /** How far the file before the current one was read. */
  #oldOffset = 0
  #realPath: string
  #hasStarted = false
  readonly #descriptors = new Set<number>()

  constructor(settings: Settings, saved: Mark[]) {
    this.#settings = settings
    this.#realPath = settings.path
    this.#saved = saved
    this.firstMarks = saved
  }

  /** Passes over the complete lines that are there now. It leaves nothing open. */
  *skipToEnd(): Task {
    yield* this.#look((found) => this.#startAt(found, true))
  }

  next(): Task<Outcome> {
    return this.#look((found) => this.#advance(found))
  }

  /** Closes every descriptor but those that `files` hold. */
  *close(files: FollowedFile[] = []): Task {
    for (const fd of this.#descriptors) {
      if (files.some(({ held }) => held?.fd === fd)) continue
      this.#descriptors.delete(fd)
      yield* quietly(fs.close(fd))
    }
  }

  get #files(): FollowedFile[] {
    return this.#current ? [...this.#lingering, this.#current] : this.#lingering
  }

  /** Each look opens the path anew, which is what makes an NFS client see a change. */
  *#look(use: (found: Opened | undefined) => Task<Outcome>): Task<Outcome> {
    try {
      const outcome = yield* retryIfStale(() => this.#lookOnce(use))
      this.#hasStarted = true
      return outcome
    } catch (error) {
      if (this.#hasStarted && hasCode(error, ...BUSY_AT_OPEN, ...DENIED, ...STALE_DESCRIPTOR)) return 'wait'
      throw explain(error, 'follow', this.#settings.path)
    }
  }

  *#lookOnce(use: (found: Opened | undefined) => Task<Outcome>): Task<Outcome> {
    try {
      const found = yield* this.#open(this.#settings.path)
      const key = found && fileKey(found.stats)

      if (key && key !== this.watched?.key) yield* this.#resolvePath()
      this.watched = key ? { key, path: this.#realPath } : undefined

      let outcome = yield* use(found)
      while (outcome === 'again') outcome = yield* use(found)
      return outcome
    } catch (error) {
      if (hasCode(error, ...STALE_DESCRIPTOR)) for (const file of this.#files) file.held = undefined
      throw error
    } finally {
      yield* this.close(this.#files)
    }
  }

  *#advance(found: Opened | undefined): Task<Outcome> {
    const file = this.#current
    if (!file) return yield* this.#saved.length > 0 ? this.#resume(found) : this.#startAt(found, false)

    // The current file's size is taken before the older files are read, so that a logger's lines stay in order.
    const opened = yield* this.#reach(file, found)
    const late = yield* this.#readLingering(found)
    if (late) return late
    if (file.isRemoved) return yield* this.#leave(file, found)

    const lines = opened ? yield* file.read(opened, this.#oldOffset) : 'changed'
    if (file.place.offset === 0 && !file.isQuiet) {
      const outcome = yield* this.#goBackToMissedRotation(opened)
      if (outcome) return outcome
    }

    if (lines === 'changed') return yield* this.#findAgain(file, found)
    if (found && opened === found) file.since = found.stats.mtimeNs
    if (lines) return this.#batch(file, lines)
    if (opened === found) return 'wait'

    file.isRemoved = opened?.stats.nlink === 0n
    if (file.isRemoved) file.held = undefined
    return yield* this.#leave(file, found)
  }

  /** Starts on the present file. All rotations that exist by now are behind the follower. */
  *#startAt(found: Opened | undefined, atEnd: boolean): Task<Outcome> {
    if (!found) return 'wait'

    const place = atEnd ? yield* placeAtEnd(this.#settings, found) : new Place()
    const siblings = place.offset === 0 ? yield* this.#siblings() : []
    const last = siblings.findLast(({ isUsualName }) => isUsualName)
    const file = new FollowedFile(this.#settings, found.stats, place)

    this.#boundary = { last, since: last?.stats.mtimeNs ?? 0n }
    this.#current = file
    if (this.firstMarks.length === 0)
      this.firstMarks = [place.offset > 0 ? file.mark : { ...file.mark, since: this.#boundary.since }]
    return atEnd ? 'wait' : 'again'
  }

  /** Finds the files of a cursor. Its last mark is for the current file. */
  *#resume(found: Opened | undefined): Task<Outcome> {
    yield* this.#resolvePath()
    const mark = this.#saved.at(-1) as Mark
    const siblings = yield* this.#siblings()
    const atPath = found && (yield* this.#fileWith(mark, found))
    const isRenamed = siblings.some(({ isNumbered, stats }) => isNumbered && stats.ino === mark.ino)

    let file = atPath
    if (!atPath || isRenamed) file = (yield* this.#findBeside(mark, siblings, found)) ?? atPath
    if (file && file !== atPath) file.isRotated = found !== undefined

    const lingering: FollowedFile[] = []
    for (const older of this.#saved.slice(0, -1)) {
      const each = yield* this.#findBeside(older, siblings, file)
      if (each) lingering.push(each)
    }
    if (!file && !(yield* this.#isGap(siblings, found))) return 'wait'

    this.#linger(lingering)
    this.#oldOffset = mark.place.offset
    if (!file) return yield* this.#startAfterGap(found)

    this.#boundary = { since: mark.since }
    this.#current = file
    return 'again'
  }

  /** The current file is out of reach, or its content has changed. Its old content may be in another file. */
  *#findAgain(file: FollowedFile, found: Opened | undefined): Task<Outcome> {
    if (found && (yield* this.#goesOnIn(file, found))) return 'again'

    const siblings = yield* this.#siblings()
    const copy = file.place.offset > 0 ? yield* this.#findBeside(file.mark, siblings, found) : undefined
    this.#oldOffset = file.place.offset
    if (!copy) return (yield* this.#isGap(siblings, found)) ? yield* this.#startAfterGap(found) : 'wait'

    copy.isRotated = found !== undefined
    this.#current = copy
    return 'again'
  }

  /** Whether a failed search is final. A missing file may come back, and a rotation may have been under way. */
  *#isGap(searched: Sibling[], found: Opened | undefined): Task<boolean> {
    return found !== undefined && isSameListing(searched, yield* this.#siblings())
  }

  *#startAfterGap(found: Opened | undefined): Task<Outcome> {
    yield* this.#startAt(found, false)
    return 'gap'
  }

  /** The current file has been read to its end, and the path leads elsewhere. */
  *#leave(file: FollowedFile, found: Opened | undefined): Task<Outcome> {
    const returned = this.#lingering.find(({ stats }) => isSameFile(stats, found?.stats))
    if (returned) {
      this.#lingering = this.#lingering.filter((each) => each !== returned)
      this.#finish(file)
      this.#current = returned
      return 'again'
    }

    const name = file.held && presentName(file.held.fd)
    const isRenamed = file.isRotated || (name !== undefined && name !== file.held?.name)
    const mayGoOn = file.isRemoved || (file.place.offset > 0 && !isRenamed)
    if (found && mayGoOn && (yield* this.#goesOnIn(file, found))) return 'again'

    const siblings = yield* this.#siblings()
    const boundary = { last: findFile(siblings, file.stats), since: file.since }
    const next =
      found ?? (boundary.last && this.#unread(siblings, boundary).find((each) => !each.isCompressed))
    if (!next) return 'wait'

    if (boundary.last) {
      this.#boundary = boundary
      this.#current = new FollowedFile(this.#settings, next.stats)
    } else {
      yield* this.#startAt(found, false)
    }
    this.#finish(file)
    return file.isRemoved && !boundary.last ? 'gap' : 'again'
  }

  /** Moves on to `found` if it starts with all that was read of `file`. */
  *#goesOnIn(file: FollowedFile, found: Opened): Task<boolean> {
    const continues = yield* file.isContinuedBy(found.fd)
    if (continues) file.replaceWith(found.stats)
    return continues
  }

  /** The current file has not given a line yet. A whole rotation may have passed since the file before it. */
  *#goBackToMissedRotation(opened: Opened | undefined): Task<Outcome | undefined> {
    const siblings = yield* this.#siblings()
    const [next] = this.#unread(siblings, this.#boundary)
    if (!next) return undefined

    const mayBeCurrent = opened && (!next.isCompressed || opened.stats.nlink === 0n)
    if (mayBeCurrent && findFile([next], opened.stats)) return undefined

    if (next.isCompressed) {
      this.#boundary = { last: next, since: next.stats.mtimeNs }
      this.#remember(new FollowedFile(this.#settings, next.stats))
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
    this.#remember(file)
    this.#oldOffset = file.place.offset
    if (file.isRemoved) return

    // If the file stayed empty, the logger may still be writing to the one before.
    this.#linger(file.place.offset > 0 ? [file] : [...this.#lingering.slice(0, 1), file])
  }

  #remember(file: FollowedFile): void {
    this.#finished = [file, ...this.#finished].slice(0, REMEMBERED_FILES)
  }

  #linger(files: FollowedFile[]): void {
    this.#lingering = files
    this.#lingerUntil = now() + LINGER_MS
  }

  *#readLingering(found: Opened | undefined): Task<Batch | undefined> {
    for (const file of this.#lingering) {
      const opened = yield* this.#reach(file, found)
      const lines = opened ? yield* file.read(opened, 0) : 'changed'

      if (typeof lines === 'object') {
        this.#linger(this.#lingering)
        return this.#batch(file, lines)
      }
      if (lines === 'changed' || opened?.stats.nlink === 0n)
        this.#lingering = this.#lingering.filter((each) => each !== file)
    }

    if (!found || found.stats.size === 0n) this.#linger(this.#lingering)
    else if (now() > this.#lingerUntil) this.#lingering = []
    return undefined
  }

  #batch(file: FollowedFile, found: NewLines): Batch {
    const marks = this.#files.map(({ mark }) => mark)
    const own = this.#files.indexOf(file)
    file.accept(found)

    function cursorAfter(index: number): string {
      const moved = marks.with(own, { ...(marks[own] as Mark), place: found.placeAfter(index) })
      return formatCursor(moved.filter(({ place }) => place.offset > 0))
    }
    return { lines: found.lines, failure: found.failure, cursorAfter }
  }

  /** The sibling that has the content of `mark`: the marked file itself, or else the newest copy, a numbered one first. */
  *#findBeside(
    mark: Mark,
    siblings: Sibling[],
    except: { stats: BigIntStats } | undefined,
  ): Task<FollowedFile | undefined> {
    const plain = siblings.filter(
      ({ isCompressed, stats }) => !isCompressed && !isSameFile(stats, except?.stats),
    )
    const itself = plain.filter(({ stats }) => stats.ino === mark.ino)
    const copies = mark.place.offset > 0 ? plain.toReversed() : []
    const numbered = copies.filter(({ isNumbered }) => isNumbered)

    for (const sibling of new Set([...itself, ...numbered, ...copies])) {
      // Another program's file that cannot be opened must not stop the follower.
      const opening = this.#open(sibling.path)
      const opened = yield* itself.includes(sibling) ? opening : quietly(opening)
      const file = opened && (yield* this.#fileWith(mark, opened, sibling.isNumbered))
      if (file) return Object.assign(file, { foundAt: sibling.path })

      if (opened && this.#descriptors.delete(opened.fd)) yield* quietly(fs.close(opened.fd))
    }
    return undefined
  }

  /**
   * The opened file, if it has the content of `mark`. Lines can be read between logrotate's copy and its truncation,
   * so a copy may end before the mark. Only a running follower has the bytes that show this; a cursor has a digest.
   */
  *#fileWith(mark: Mark, { fd, stats }: Opened, mayBeShort = false): Task<FollowedFile | undefined> {
    const { offset, digest } = mark.place
    const place = yield* Place.at(fd, Math.min(offset, Number(stats.size)))

    const isShortCopy = mayBeShort && mark.place instanceof Place && mark.place.follows(place)
    if (place.offset === offset ? place.digest !== digest : !isShortCopy) return undefined
    return Object.assign(new FollowedFile(this.#settings, stats, place), { since: mark.since })
  }

  /** Opens `file` under whatever name it has now. `undefined` if it is out of reach. */
  *#reach(file: FollowedFile, found: Opened | undefined): Task<Opened | undefined> {
    if (file.isRemoved) return undefined
    if (found && isSameFile(found.stats, file.stats)) {
      file.foundAt = this.#realPath
      yield* this.#hold(file, found)
      return found
    }

    const fd = file.held?.fd
    const held = fd === undefined ? undefined : { fd, stats: yield* fs.fstatExactly(fd, { bigint: true }) }
    if (held?.stats.nlink === 0n) return held

    // A new descriptor is better: NFS may give the size that it has cached for an old one.
    const reopened = yield* held ? quietly(this.#reopen(file)) : this.#reopen(file)
    if (reopened && !held) yield* this.#hold(file, reopened)
    return reopened ?? held
  }

  *#reopen(file: FollowedFile): Task<Opened | undefined> {
    if (file.foundAt === null) return undefined

    let opened = file.foundAt && file.foundAt !== this.#realPath ? yield* this.#open(file.foundAt) : undefined
    if (!isSameFile(opened?.stats, file.stats)) {
      const siblings = yield* this.#siblings()
      file.foundAt = siblings.find(({ stats }) => isSameFile(stats, file.stats))?.path ?? null
      opened = file.foundAt === null ? undefined : yield* this.#open(file.foundAt)
    }
    return isSameFile(opened?.stats, file.stats) ? opened : undefined
  }

  /** Keeps the newest descriptor: over NFS an older one may be stale, with its inode number given to this file. */
  *#hold(file: FollowedFile, { fd }: Opened): Task {
    // Under Windows's rules, a reader's descriptor keeps others from renaming onto the file.
    if (!file.held && (yield* fs.hasWindowsRules(this.#realPath))) return
    file.held = { fd, name: file.held ? file.held.name : presentName(fd) }
  }

  /** `undefined` if the file is missing. The look closes it. Once started, the next look is the retry. */
  *#open(path: string): Task<Opened | undefined> {
    const open = this.#hasStarted ? fs.openOnce : fs.open
    const fd = yield* openToRead(path, open(path, FOR_READING, 0, this.#settings.signal))
    if (fd === undefined) return undefined
    this.#descriptors.add(fd)

    const stats = yield* fs.fstatExactly(fd, { bigint: true })
    checkRegular(path, stats, 'read')
    return { fd, stats }
  }

  *#resolvePath(): Task {
    const { path } = this.#settings
    this.#realPath = (yield* quietly(realPath(path))) ?? path
  }

  #siblings(): Task<Sibling[]> {
    return listSiblings([this.#settings.path, this.#realPath])
  }
}
