// The files that log rotation leaves beside a log, and their order.
import type { BigIntStats } from 'node:fs'
import nodePath from 'node:path'
import { unless } from '../../sys/errors.js'
import * as fs from '../../sys/fs.js'
import { DENIED, GONE } from '../../sys/platform/codes.js'
import { fileKey, isSameFile } from '../../sys/platform/files.js'
import type { Task } from '../../sys/task.js'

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

/** The siblings of the log under each of `paths`, oldest first. */
export function* listSiblings(paths: string[]): Task<Sibling[]> {
  let siblings = yield* listOnce(paths)

  // A file that is renamed during a listing can be missing from it.
  for (let count = 0; count < 10; count++) {
    const before = siblings
    siblings = yield* listOnce(paths)
    if (isSameListing(before, siblings)) break
  }
  return siblings.sort((a, b) => Number(a.stats.mtimeNs - b.stats.mtimeNs) || a.rank - b.rank)
}

export function isSameListing(a: Sibling[], b: Sibling[]): boolean {
  const keys = (siblings: Sibling[]): string[] => siblings.map(({ path, stats }) => path + fileKey(stats))
  return keys(a).sort().join() === keys(b).sort().join()
}

function* listOnce(paths: string[]): Task<Sibling[]> {
  const siblings: Sibling[] = []

  for (const log of new Set(paths)) {
    const { dir, name: stem, ext } = nodePath.parse(log)
    const names = (yield* unless(OUT_OF_REACH, fs.readdir(dir))) ?? []

    for (const name of names.filter((each) => each.startsWith(stem))) {
      const path = nodePath.join(dir, name)
      const plainName = name.replace(COMPRESSED, '')
      const isCompressed = plainName !== name
      // Pass over our own files, and an archive that is still being written.
      if (path === paths[0] || /\.(lock|shadow)$/.test(name)) continue
      if (isCompressed && names.includes(plainName) && plainName !== stem + ext) continue

      const stats = yield* unless(OUT_OF_REACH, fs.statExactly(path, { bigint: true }))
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
    isUsualName: suffix.startsWith(ext) && /^[._-]\d[\d._-]*$/.test(suffix.slice(ext.length)),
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

/** The rotations after `boundary`, oldest first. */
export function rotationsAfter(siblings: Sibling[], { last, since }: Boundary): Sibling[] {
  if (!last?.isNumbered) return siblings.filter((each) => each.isUsualName && each.stats.mtimeNs > since)

  const ours = findFile(siblings, last.stats) ?? last
  // The name decides where mtimes are equal, or where a slow logger wrote to our file after its rotation.
  const isLater = ({ stats, rank }: Sibling): boolean =>
    stats.mtimeNs > ours.stats.mtimeNs || (rank > ours.rank && stats.mtimeNs >= since)

  return siblings.filter((each) => each.series === ours.series && isLater(each))
}
