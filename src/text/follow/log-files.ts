// Finds and opens the files of one log: the file at its path, and those that rotation has left beside it.

import type { BigIntStats } from 'node:fs'
import nodePath, { join } from 'node:path'
import { checkRegular, unless } from '../../sys/errors.js'
import * as fs from '../../sys/fs.js'
import { realPath } from '../../sys/paths.js'
import { DENIED, GONE } from '../../sys/platform/codes.js'
import { FOR_READING, fileKey, isSameFile, presentName } from '../../sys/platform/files.js'
import { quietly, type Task } from '../../sys/task.js'
import { openToRead } from '../read.js'
import { type Mark, Place } from './cursor.js'
import { FollowedFile, type Opened, type Settings } from './followed-file.js'

/** A file whose name starts as the log's does: `app.log.1` or `app-monday.log` for `app.log`. */
export interface Sibling {
  path: string
  stats: BigIntStats
  /** The name without its numbers and its compression suffix. The rotations of one log share it. */
  series: string
  /** Higher for a later rotation, by the name alone: dates rise, and logrotate's numbers fall. 0 without digits. */
  rank: number
  isNumbered: boolean
  /** The log's whole name and then only a number or a date. No other log is named so. */
  isUsualName: boolean
  isCompressed: boolean
}

/** Divides the rotations that are behind the follower from those still to be read. */
export interface Boundary {
  /** The last rotation behind it, if one is known. */
  last?: Sibling | undefined
  since: bigint
}

const COMPRESSED = /\.(gz|bz2|xz|zst|lz4|lzma|br|zip|Z)$/
const OUT_OF_REACH = [...GONE, ...DENIED, 'ENOTDIR', 'ELOOP']
const EMPTY_GZIP_BYTES = 20n

export class LogFiles {
  /** The followed path with its symlinks resolved. */
  realPath: string
  readonly #settings: Settings
  readonly #descriptors = new Set<number>()

  constructor(settings: Settings) {
    this.#settings = settings
    this.realPath = settings.path
  }

  /** `undefined` if the file is missing. The descriptor stays open until `close`. */
  *open(path: string): Task<Opened | undefined> {
    const fd = yield* openToRead(path, fs.openOnce(path, FOR_READING))
    if (fd === undefined) return undefined
    this.#descriptors.add(fd)

    const stats = yield* fs.statExactly(fd)
    checkRegular(path, stats, 'read')
    return { fd, stats }
  }

  /** Closes every descriptor but those that `files` hold. */
  *close(files: FollowedFile[] = []): Task {
    for (const fd of this.#descriptors) if (!files.some(({ held }) => held?.fd === fd)) yield* this.#close(fd)
  }

  *resolvePath(): Task {
    const { path } = this.#settings
    this.realPath = (yield* quietly(realPath(path))) ?? path
  }

  /** The siblings of the followed path and of its target, oldest first, but for the file `except`. */
  *siblings(except?: Opened): Task<Sibling[]> {
    const paths = [this.#settings.path, this.realPath]
    let siblings = yield* list(paths)

    // A file that is renamed during a listing can be missing from it.
    for (let count = 0; count < 10; count++) {
      const before = siblings
      siblings = yield* list(paths)
      if (isSameListing(before, siblings)) break
    }
    const others = siblings.filter(({ stats }) => !isSameFile(stats, except?.stats))
    return others.sort((a, b) => Number(a.stats.mtimeNs - b.stats.mtimeNs) || a.rank - b.rank)
  }

  /** Opens `file` under whatever name it has now. `undefined` if it is out of reach. */
  *reach(file: FollowedFile, atPath: Opened | undefined): Task<Opened | undefined> {
    if (file.isRemoved) return undefined
    if (atPath && isSameFile(atPath.stats, file.stats)) {
      file.foundAt = this.realPath
      yield* this.#hold(file, atPath)
      return atPath
    }

    const fd = file.held?.fd
    const held = fd === undefined ? undefined : { fd, stats: yield* fs.statExactly(fd) }
    if (held?.stats.nlink === 0n) return held

    // A new descriptor is better: NFS may give the size that it has cached for an old one.
    const reopened = yield* held ? quietly(this.#reopen(file)) : this.#reopen(file)
    if (reopened && !held) yield* this.#hold(file, reopened)
    return reopened ?? held
  }

  /**
   * The sibling that has the content of `mark`: the marked file itself, or else the newest copy, a numbered one first.
   * If all of a sibling is also in `present`, it is only a backup of that file.
   */
  *findContent(mark: Mark, siblings: Sibling[], present?: Opened): Task<FollowedFile | undefined> {
    const plain = siblings.filter(({ isCompressed }) => !isCompressed)
    // At offset 0 there is no content to compare, and any program's new file may have reused the inode.
    const itself = plain.filter(
      (each) => each.stats.ino === mark.ino && (each.isNumbered || mark.place.offset > 0),
    )
    const copies = mark.place.offset > 0 ? plain.toReversed() : []

    for (const sibling of new Set([...itself, ...copies.filter((each) => each.isNumbered), ...copies])) {
      // Another program's file that cannot be opened must not stop the follower.
      const opening = this.open(sibling.path)
      const opened = yield* itself.includes(sibling) ? opening : quietly(opening)
      if (!opened) continue

      const file = yield* this.fileWith(mark, opened, sibling.isNumbered)
      const mayBeBackup = file && present && !(sibling.isNumbered && itself.includes(sibling))
      const end = mayBeBackup && (yield* Place.at(opened.fd, Number(opened.stats.size)))
      const isBackup = end && (yield* end.isIn(present.fd))

      yield* this.#close(opened.fd)
      if (file && !isBackup) return Object.assign(file, { foundAt: sibling.path })
    }
    return undefined
  }

  /**
   * The opened file, if it has the content of `mark`. Lines can be read between logrotate's copy and its truncation,
   * so a copy may end before the mark. Only a running follower has the bytes that show this; a cursor has a digest.
   */
  *fileWith(mark: Mark, { fd, stats }: Opened, mayBeShort = false): Task<FollowedFile | undefined> {
    const { offset, digest } = mark.place
    const place = yield* Place.at(fd, Math.min(offset, Number(stats.size)))

    const isShortCopy = mayBeShort && mark.place instanceof Place && mark.place.follows(place)
    if (place.offset === offset ? place.digest !== digest : !isShortCopy) return undefined
    return Object.assign(new FollowedFile(this.#settings, stats, place), { since: mark.since })
  }

  *#reopen(file: FollowedFile): Task<Opened | undefined> {
    if (file.foundAt === null) return undefined

    let opened = file.foundAt && file.foundAt !== this.realPath ? yield* this.open(file.foundAt) : undefined
    if (!isSameFile(opened?.stats, file.stats)) {
      const siblings = yield* this.siblings()
      file.foundAt = siblings.find(({ stats }) => isSameFile(stats, file.stats))?.path ?? null
      opened = file.foundAt === null ? undefined : yield* this.open(file.foundAt)
    }
    return isSameFile(opened?.stats, file.stats) ? opened : undefined
  }

  /** Keeps the newest descriptor: over NFS an older one may be stale, with its inode number given to this file. */
  *#hold(file: FollowedFile, { fd }: Opened): Task {
    // Under Windows's rules, a reader's descriptor keeps others from renaming onto the file.
    if (!file.held && (yield* fs.hasWindowsRules(this.realPath))) return
    file.held = { fd, name: file.held ? file.held.name : presentName(fd) }
  }

  *#close(fd: number): Task {
    this.#descriptors.delete(fd)
    yield* quietly(fs.close(fd))
  }
}

export function isSameListing(a: Sibling[], b: Sibling[]): boolean {
  const keys = (siblings: Sibling[]): string[] => siblings.map(({ path, stats }) => path + fileKey(stats))
  return keys(a).sort().join() === keys(b).sort().join()
}

function* list(paths: string[]): Task<Sibling[]> {
  const siblings: Sibling[] = []

  for (const log of new Set(paths)) {
    const { dir, name: stem, ext } = nodePath.parse(log)
    const names = (yield* unless(OUT_OF_REACH, fs.readdir(dir))) ?? []

    for (const name of names.filter((each) => each.startsWith(stem))) {
      const path = join(dir, name)
      const plainName = name.replace(COMPRESSED, '')
      const isCompressed = plainName !== name
      // Pass over our own files, and an archive that is still being written.
      if (path === paths[0] || /\.(lock|shadow)$/.test(name)) continue
      if (isCompressed && names.includes(plainName) && plainName !== stem + ext) continue

      const stats = yield* unless(OUT_OF_REACH, fs.statExactly(path))
      if (stats?.isFile()) siblings.push({ path, stats, isCompressed, ...describe(plainName, stem, ext) })
    }
  }
  return siblings
}

function describe(name: string, stem: string, ext: string): Omit<Sibling, 'path' | 'stats' | 'isCompressed'> {
  const suffix = name.slice(stem.length)
  const digits = suffix.replace(ext, '').replace(/\D/g, '')

  return {
    series: stem + suffix.replace(/\d+/g, (number) => (number.length < 4 ? '<number>' : '<date>')),
    rank: /\d{4}/.test(suffix) ? Number(digits) : -Number(digits),
    isNumbered: digits !== '',
    isUsualName:
      (suffix.startsWith(ext) && /^[._-]\d[\d._-]*$/.test(suffix.slice(ext.length))) ||
      (suffix.endsWith(ext) && /^[._-]20\d\d-?\d\d-?\d\d[\d._-]*$/.test(suffix.replace(ext, ''))),
  }
}

/** The sibling that is the file with `stats`, or its archive: logrotate and gzip give that the file's mtime. */
export function findFile(siblings: Sibling[], stats: BigIntStats): Sibling | undefined {
  // The archive comes first, because a removed file's inode number passes to a new file.
  return (
    siblings.find((each) => each.isCompressed && each.stats.mtimeNs === stats.mtimeNs) ??
    siblings.find((each) => !each.isCompressed && isSameFile(each.stats, stats))
  )
}

/** The rotations after `boundary`, oldest first. An empty archive holds no lost line, so it is left out. */
export function rotationsAfter(all: Sibling[], { last, since }: Boundary): Sibling[] {
  const siblings = all.filter(({ path, stats }) => !(path.endsWith('.gz') && stats.size === EMPTY_GZIP_BYTES))
  if (!last?.isNumbered) return siblings.filter((each) => each.isUsualName && each.stats.mtimeNs > since)

  const ours = findFile(all, last.stats) ?? last
  // The name decides where mtimes are equal, or where a slow logger wrote to our file after its rotation.
  const isLater = ({ stats, rank }: Sibling): boolean =>
    stats.mtimeNs > ours.stats.mtimeNs || (rank > ours.rank && stats.mtimeNs >= since)

  return siblings.filter((each) => each.series === ours.series && isLater(each))
}
