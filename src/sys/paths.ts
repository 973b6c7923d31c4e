// From the path that a caller gives to the file that it means, past symlinks and a network client's caches.

import type { Stats } from 'node:fs'
import nodePath, { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { now } from './clock.js'
import { ShadowFileError, unless } from './errors.js'
import * as fs from './fs.js'
import { BUSY_AT_OPEN, DENIED, GONE, hasCode, NO_REALPATH, NOT_A_LINK } from './platform/codes.js'
import {
  FOR_READING,
  HAS_FILESYSTEM_TYPES,
  isComplete,
  isLocalType,
  mayHideNewFile,
  PLAIN_FILE,
  remembersNames,
  under,
} from './platform/files.js'
import { ownError, quietly, type Task, withBlocking, withCallers } from './task.js'

/** A file name, or a `file:` URL. */
export type FilePath = string | URL

/** The kernel reports a loop; this bound is for links that we follow ourselves. */
const MOST_LINKS = 40

/** Not `instanceof`: a test environment may have a URL class of its own. */
function isUrl(value: unknown): value is URL {
  return Object.prototype.toString.call(value) === '[object URL]'
}

export function isFilePath(value: unknown): value is FilePath {
  return typeof value === 'string' || isUrl(value)
}

/** Checks a caller's path and fixes its meaning against a later `chdir`. */
export function absolutePath(path: unknown, kind: 'file' | 'directory' = 'file'): string {
  const name = typeof path !== 'string' && isUrl(path) ? fileURLToPath(path.href) : path

  if (typeof name !== 'string' || name === '' || name.includes('\0')) {
    const given = typeof name === 'string' ? JSON.stringify(name) : typeof name
    const error = new TypeError(`A path must be a file name or a file: URL, not ${given}`)
    throw withCallers(ownError(Object.assign(error, { code: 'ERR_INVALID_ARG_TYPE' })))
  }
  if (kind === 'file' && (name.endsWith('/') || name.endsWith(nodePath.sep))) {
    throw new ShadowFileError('EISDIR', name, 'names a directory, not a file')
  }

  return isComplete(name) ? name : under(process.cwd(), name)
}

/** Where a write to `path` would land: every symlink followed, whether or not the end exists. */
export function* realPath(path: string, hops = 0): Task<string> {
  try {
    return yield* fs.realpath(path)
  } catch (error) {
    if (!hasCode(error, ...GONE, ...NO_REALPATH)) throw error
    if (isRoot(path) && hasCode(error, ...GONE)) throw error
    if (isRoot(path)) return path
    // The working directory's own name is real already.
    if (hasCode(error, 'EACCES') && `${process.cwd()}/`.startsWith(`${path}/`)) return path
  }

  const entry = yield* realEntry(path)
  const link = yield* unless([...GONE, ...NOT_A_LINK], fs.readlink(entry))
  if (link === undefined) return entry
  if (hops > MOST_LINKS) throw new ShadowFileError('ELOOP', path, 'leads through too many symlinks')

  return yield* realPath(under(dirname(entry), link), hops + 1)
}

/** Follows the symlinks in the directories of `path`, but not one in its last part. */
export function* realEntry(path: string): Task<string> {
  const name = basename(path)
  // `missing/..` leads nowhere.
  if (name === '..') yield* fs.stat(path)

  const directory = yield* realPath(dirname(path))
  return join(directory, name)
}

function isRoot(path: string): boolean {
  return dirname(path) === path
}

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

  const asked = stats ? path : dirname(path)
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

/** Whether `isLocal` has just said yes for this very spelling of the file's directory. It makes no call. */
export function isKnownLocal(path: string): boolean {
  const known = answers.get(dirname(path))
  return known?.local === true && now() - known.at < REMEMBER_MS
}

/** As lstat, but never from a network client's cache, which can be a minute old. */
export function* status(path: string): Task<Stats | undefined> {
  const entry = yield* fs.lstat(path)
  const local = yield* isLocal(path, entry)
  if (local || (entry && !entry.isFile())) return entry

  return yield* withBlocking('none', statusByOpening(path, entry))
}

function* statusByOpening(path: string, entry: Stats | undefined): Task<Stats | undefined> {
  // NFS 4 opens the file that it remembers under the name.
  yield* refreshEntry(path)

  try {
    return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, fs.fstat, fs.openOnce)
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, ...DENIED, ...BUSY_AT_OPEN)) return entry
    throw error
  }
}

/** Makes a network client forget which file a path leads to. It follows symlinks, and skips a local file. */
export function* refreshName(path: string): Task {
  const type = yield* fs.filesystemType(path)
  if (isLocalType(type)) return

  yield* refreshEntry(path)

  const real = yield* quietly(realPath(path))
  if (real && real !== path) yield* refreshEntry(real)
}

/** The same for the last part of `path` alone. */
export function* refreshEntry(path: string): Task {
  yield* refreshDirectory(dirname(path))
  yield* askAgain(path)
}

/** Opening a directory makes an NFS client ask whether it has changed, and forget the names that it missed there. */
export function* refreshDirectory(path: string): Task {
  const fd = yield* quietly(fs.openOnce(path, FOR_READING))
  if (fd !== undefined) yield* fs.close(fd)
}

/** Only a call that could create the name makes the client ask again. A link to a directory never does create it. */
export function* askAgain(path: string): Task {
  const directory = dirname(path)

  const type = yield* fs.filesystemType(directory)
  if (remembersNames(type)) yield* quietly(fs.linkOnce(directory, path))
}

/** Whether a file can be at `path` although `status` finds none. */
export function* mayBeHidden(path: string): Task<boolean> {
  const type = yield* fs.filesystemType(dirname(path))
  return mayHideNewFile(type)
}

/**
 * In a sticky directory, a file can be renamed or removed only by root, its owner and the directory's owner.
 * Gives the file's owner if that rule stops `user`, and otherwise `undefined`.
 */
export function* protectedFor(
  path: string,
  user: number | undefined,
  directory = dirname(path),
): Task<number | undefined> {
  if (!user) return undefined

  const { mode, uid } = yield* fs.stat(directory)
  if (!(mode & 0o1000) || uid === user) return undefined

  const stats = yield* fs.lstat(path)
  return stats?.uid === user ? undefined : stats?.uid
}
