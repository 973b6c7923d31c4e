// A network client remembers which file a name leads to, or that it leads to none. These calls make it forget.
import nodePath from 'node:path'
import * as fs from './fs.js'
import { realPath } from './paths.js'
import { isLocalType, mayHideNewFile, remembersNames } from './platform/files.js'
import { FOR_READING } from './platform/reading.js'
import { quietly, type Task } from './task.js'

/** For any path: it follows symlinks, and stops at once for a local file. */
export function* refreshName(path: string): Task {
  const type = yield* fs.filesystemType(path)
  if (isLocalType(type)) return

  yield* refreshEntry(path)

  const real = yield* quietly(realPath(path))
  if (real && real !== path) yield* refreshEntry(real)
}

/** For the last part of `path` alone. */
export function* refreshEntry(path: string): Task {
  yield* refreshDirectory(nodePath.dirname(path))
  yield* askAgain(path)
}

/** Opening a directory makes an NFS client ask whether it has changed, and forget the names that it missed there. */
export function* refreshDirectory(path: string): Task {
  const fd = yield* quietly(fs.openOnce(path, FOR_READING, 0))
  if (fd !== undefined) yield* fs.close(fd)
}

/** Only a call that could create the name makes the client ask again. A link to a directory never does create it. */
export function* askAgain(path: string): Task {
  const directory = nodePath.dirname(path)

  const type = yield* fs.filesystemType(directory)
  if (remembersNames(type)) yield* quietly(fs.linkOnce(directory, path))
}

/** Whether a file can be at `path` although `status` finds none. */
export function* mayBeHidden(path: string): Task<boolean> {
  const type = yield* fs.filesystemType(nodePath.dirname(path))
  return mayHideNewFile(type)
}
