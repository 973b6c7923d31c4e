// Reading a journal and its pointers, which are input like any other.
import type { Stats } from 'node:fs'
import nodePath from 'node:path'
import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { kindOf } from '../sys/kinds.js'
import { fold } from '../sys/names.js'
import { GONE } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import type { Task } from '../sys/task.js'
import { type Journal, type Pointer, parseJournal, parsePointer, unusable } from './format.js'
import { pointerPath } from './names.js'

const MAX_BYTES = 256 * 1024 * 1024
/** A stored path can lead anywhere. */
export const NOT_THERE = [...GONE, 'ENOTDIR', 'ENAMETOOLONG']

/** `undefined` if there is none. */
export function* loadPointer(path: string): Task<Pointer | undefined> {
  const file = yield* load(path)
  if (!file) return undefined

  const pointer = parsePointer(path, file.text)
  if (fold(pointerPath(pointer.target)) !== fold(path))
    throw unusable(path, `is the pointer of another file, '${pointer.target}'`)

  yield* checkOwner(path, file.stats, pointer.target)
  return pointer
}

/** The same for one that has been moved from its place. */
export function* loadPointerAside(path: string): Task<Pointer | undefined> {
  const file = yield* load(path)
  return file && parsePointer(path, file.text)
}

/** `undefined` if there is none. It must be the one that `pointer` means. */
export function* loadJournal(path: string, pointer: Pointer): Task<Journal | undefined> {
  const file = yield* load(path)
  if (!file) return undefined

  const journal = parseJournal(path, file.text)
  const listsTarget = journal.entries.some((entry) => fold(entry.path) === fold(pointer.target))
  if (journal.id !== pointer.id || !listsTarget)
    throw unusable(path, `is the journal of another transaction than that of '${pointer.target}'`)

  yield* checkOwner(path, file.stats, pointer.target)
  return journal
}

/** Whether the pointer beside `target` belongs to the same transaction as `pointer`. */
export function* pointsBack(target: string, pointer: Pointer): Task<boolean> {
  const other = yield* loadPointer(pointerPath(target))
  return other?.id === pointer.id && other.draft === pointer.draft && fold(other.home) === fold(pointer.home)
}

function load(path: string): Task<{ text: string; stats: Stats } | undefined> {
  return explaining('read', path, unless(NOT_THERE, read(path)))
}

function* read(path: string): Task<{ text: string; stats: Stats } | undefined> {
  const entry = yield* fs.lstat(path)
  if (!entry) return undefined
  if (!entry.isFile()) throw unusable(path, `is ${kindOf(entry)}, where a transaction's file should be`)
  if (entry.size > MAX_BYTES) throw unusable(path, "is too large to be a transaction's file")

  return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, function* (fd) {
    const stats = yield* fs.fstat(fd)
    const bytes = yield* fs.read(fd, Buffer.allocUnsafe(Math.min(stats.size, MAX_BYTES)), 0)
    return { text: bytes.toString(), stats }
  })
}

/** In a sticky directory anyone can leave a file, and must not get through us a rename that the kernel denies them. */
function* checkOwner(path: string, { uid }: Stats, target: string): Task {
  if (uid === 0 || uid === (process.geteuid?.() ?? uid)) return

  const directory = yield* fs.stat(nodePath.dirname(path))
  if (!(directory.mode & 0o1000) || directory.uid === uid) return

  const stats = yield* fs.lstat(target)
  if (stats && stats.uid !== uid) throw unusable(path, `was left by uid ${uid}, who does not own '${target}'`)
}
