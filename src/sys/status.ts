// A file's true status. On a network filesystem, what a path gives can be a minute old.
import type { Stats } from 'node:fs'
import nodePath from 'node:path'
import { now } from './clock.js'
import * as fs from './fs.js'
import { refreshEntry } from './name-cache.js'
import { BUSY_AT_OPEN, DENIED, GONE, hasCode } from './platform/codes.js'
import { HAS_FILESYSTEM_TYPES, isLocalType, PLAIN_FILE } from './platform/files.js'
import type { Task } from './task.js'

/** A device number or a directory can pass to another filesystem by a mount. */
const REMEMBER_MS = 1000
const MOST_REMEMBERED = 1000

const answers = /* @__PURE__ */ new Map<number | string, { local: boolean; at: number }>()

/**
 * Whether a file is on a local filesystem, whose paths give true facts and whose small calls are quick.
 * Without `stats` it answers for the file's directory. False when unsure.
 */
export function* isLocal(path: string, stats?: Stats): Task<boolean> {
  if (!HAS_FILESYSTEM_TYPES) return false

  const asked = stats ? path : nodePath.dirname(path)
  const key = stats ? stats.dev : asked
  const known = answers.get(key)
  if (known && now() - known.at < REMEMBER_MS) return known.local
  // Calls that ask meanwhile take the old answer, rather than all asking at once.
  if (known) known.at = now()

  const type = yield* fs.filesystemType(asked)
  const local = isLocalType(type)
  if (answers.size >= MOST_REMEMBERED) answers.clear()
  if (type === undefined) answers.delete(key)
  else answers.set(key, { local, at: now() })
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
    const fd = yield* fs.openOnce(path, fs.O_RDONLY | PLAIN_FILE, 0)
    return yield* fs.using(fd, fs.fstat)
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, ...DENIED, ...BUSY_AT_OPEN)) return entry
    throw error
  }
}
