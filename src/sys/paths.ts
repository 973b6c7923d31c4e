// From the path that a caller gives to the file that it means.
import nodePath from 'node:path'
import { fileURLToPath } from 'node:url'
import { ShadowFileError, unless } from './errors.js'
import * as fs from './fs.js'
import { GONE, hasCode, NO_REALPATH, NOT_A_LINK } from './platform/codes.js'
import { isComplete, under } from './platform/files.js'
import type { Task } from './task.js'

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
    throw Object.assign(new TypeError(`A path must be a file name or a file: URL, not ${given}`), {
      code: 'ERR_INVALID_ARG_TYPE',
    })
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

  return yield* realPath(under(nodePath.dirname(entry), link), hops + 1)
}

/** Follows the symlinks in the directories of `path`, but not one in its last part. */
export function* realEntry(path: string): Task<string> {
  const name = nodePath.basename(path)
  // `missing/..` leads nowhere.
  if (name === '..') yield* fs.stat(path)

  const directory = yield* realPath(nodePath.dirname(path))
  return nodePath.join(directory, name)
}

function isRoot(path: string): boolean {
  return nodePath.dirname(path) === path
}
