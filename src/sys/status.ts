// A file's true status. On a network filesystem, what a path gives can be a minute old.
import type { Stats } from 'node:fs'
import nodePath from 'node:path'
import { now } from './clock.js'
import * as fs from './fs.js'
import { refreshEntry } from './name-cache.js'
import { BUSY, DENIED, GONE, hasCode } from './platform/codes.js'
import { HAS_FILESYSTEM_TYPES, isLocalType, PLAIN_FILE } from './platform/files.js'
import type { Task } from './task.js'

/** A device number can pass to another filesystem after an unmount. */
const REMEMBER_MS = 1000

const devices = new Map<number, { local: boolean; at: number }>()

/** Whether the file at `path` is on a filesystem whose paths give true facts. False when unsure. */
export function* isLocal(path: string, stats?: Stats): Task<boolean> {
  if (!HAS_FILESYSTEM_TYPES) return false

  const known = stats && devices.get(stats.dev)
  if (known && now() - known.at < REMEMBER_MS) return known.local
  // Those who ask meanwhile take the old answer, rather than all asking at once.
  if (known) known.at = now()

  const type = yield* fs.filesystemType(stats ? path : nodePath.dirname(path))
  const local = isLocalType(type)
  if (stats && type !== undefined) devices.set(stats.dev, { local, at: now() })
  return local
}

/** As lstat, but never from a cache. */
export function* status(path: string): Task<Stats | undefined> {
  const entry = yield* fs.lstat(path)
  const local = yield* isLocal(path, entry)
  if (local || (entry && !entry.isFile())) return entry

  // NFS 4 opens the file that it remembers under the name.
  yield* refreshEntry(path)

  try {
    return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, fs.fstat)
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, ...DENIED, ...BUSY)) return entry
    throw error
  }
}
