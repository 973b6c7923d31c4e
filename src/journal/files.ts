// Reading, writing and removing a transaction's own files: its pointers, its journal and its staged versions.

import { basename, dirname, join } from 'node:path'
import type { HeldLock } from '../lock/held-lock.js'
import { explaining, kindOf, succeeds, unless } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { fold, keptName } from '../sys/names.js'
import { protectedFor, refreshDirectory } from '../sys/paths.js'
import { DENIED, GONE, hasCode, NO_LINKS } from '../sys/platform/codes.js'
import { effectiveUser, PLAIN_FILE } from '../sys/platform/files.js'
import { makeReadable, renameToNewName, Scratch } from '../sys/scratch.js'
import { quietly, runSync, type Task } from '../sys/task.js'
import {
  type Journal,
  journalPath,
  type Pointer,
  parseFields,
  parseJournal,
  parsePointer,
  pointerPath,
  STATES,
  type State,
  stagedPath,
  stuck,
  type Version,
} from './format.js'

const MAX_BYTES = 256 * 1024 * 1024
/** A stored path can lead anywhere. */
export const NOT_THERE = ['ENOENT', 'ESTALE', 'ENOTDIR', 'ENAMETOOLONG']
/** The name of a removed file inside the staged directory that stands for "no file". */
const REMOVED = 'removed'

interface Loaded {
  text: string
  uid: number
}

/** macOS keeps a file's attributes in `._NAME` on filesystems that have none. All our names start with a dot. */
export function isAppleDouble(name: string): boolean {
  return name.startsWith('._.')
}

/** `undefined` if there is none, or if the file at `path` is another program's. */
export function* loadPointer(path: string): Task<Pointer | undefined> {
  const record = yield* load(path)
  if (!record || (isAppleDouble(basename(path)) && !record.text.startsWith('{'))) return undefined

  const pointer = parsePointer(path, record.text)
  if (pointer) yield* checkOwner(path, record.uid, pointer.target)
  return pointer
}

/** Whether the pointer beside `target` belongs to the same transaction as `pointer`. */
export function* pointsBack(target: string, { id, writer, home }: Pointer): Task<boolean> {
  const other = yield* loadPointer(pointerPath(target))
  return other?.id === id && other.writer === writer && fold(other.home) === fold(home)
}

/** `undefined` if the journal does not have this name now. */
export function* loadJournal(pointer: Pointer, state: State | 'private'): Task<Journal | undefined> {
  const path = journalPath(pointer, state)
  const record = yield* load(path)
  if (!record) return undefined

  const journal = parseJournal(path, record.text)
  const listsTarget = journal.entries.some((entry) => fold(entry.path) === fold(pointer.target))
  if (journal.id !== pointer.id || !listsTarget)
    throw stuck(path, `is the journal of another transaction than that of '${pointer.target}'`)

  yield* checkOwner(path, record.uid, pointer.target)
  return journal
}

/** Tries the names in the order in which a journal takes them, so that a rename meanwhile cannot hide it. */
export function* findJournal(pointer: Pointer): Task<(Journal & { state: State }) | undefined> {
  yield* refreshDirectory(pointer.home)

  for (const state of STATES) {
    const journal = yield* loadJournal(pointer, state)
    if (journal) return { ...journal, state }
  }
  return undefined
}

/** False if the journal no longer has the name `from`. A name is used up once, so rival decisions have one winner. */
export function renameJournal(pointer: Pointer, from: State, to: State): Task<boolean> {
  return succeeds(GONE, renameToNewName(journalPath(pointer, from), journalPath(pointer, to)))
}

function load(path: string): Task<Loaded | undefined> {
  return explaining('read', path, unless(NOT_THERE, readIfFile(path)))
}

function* readIfFile(path: string): Task<Loaded | undefined> {
  const entry = yield* fs.lstat(path)
  if (!entry) return undefined
  if (!entry.isFile()) throw stuck(path, `is ${kindOf(entry)}, where a transaction's file should be`)

  return yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, readRecord)
}

function* readRecord(fd: number): Task<Loaded> {
  const { size, uid } = yield* fs.fstat(fd)
  const bytes = yield* fs.read(fd, Buffer.allocUnsafe(size > MAX_BYTES ? 0 : size), 0)
  return { text: bytes.toString(), uid }
}

/** In a sticky directory anyone can leave a file, and must not get through us a rename that the kernel denies them. */
function* checkOwner(path: string, uid: number, target: string): Task {
  if (uid === (effectiveUser() ?? uid)) return

  const owner = yield* protectedFor(target, uid, dirname(path))
  if (owner !== undefined) throw stuck(path, `was left by uid ${uid}, who does not own '${target}'`)
}

/** Writes a journal or a pointer to a temp file. Unless it is private, whoever may take the lock can read it. */
export function* writeRecord(file: Scratch, text: string, syncs: boolean, isPrivate = false): Task {
  yield* file.create(isPrivate ? 0o600 : 0o644)
  if (!isPrivate) yield* makeReadable(file)
  yield* fs.write(file.fd, Buffer.from(text), 0)

  if (syncs) yield* fs.fsyncIfSupported(file.fd)
  yield* file.close()
}

/** A file's pointer has the same name in every transaction, so removing it needs the file's lock. */
export function* removePointer(pointer: Pointer, lock: HeldLock): Task {
  const aside = Scratch.beside(pointer.target, lock).path
  yield* lock.verify()
  const cancel = onExit(() => runSync(removeByWayOf(aside, pointer)), [lock])

  try {
    yield* removeByWayOf(aside, pointer)
  } finally {
    cancel()
  }
}

/** After a pause, an unlink could hit a later transaction's pointer. So it is moved aside, and read there first. */
function* removeByWayOf(aside: string, { target, id }: Pointer): Task {
  const path = pointerPath(target)
  try {
    yield* unless(GONE, renameToNewName(path, aside))
  } catch (error) {
    if (!hasCode(error, 'EXDEV')) throw error

    // Where nothing can be renamed, no later transaction can commit either.
    if ((yield* quietly(idIn(path))) === id) yield* fs.remove(path)
    return
  }

  const movedId = yield* quietly(idIn(aside))
  if (movedId !== id) yield* unless([...GONE, 'EEXIST'], putBack(aside, path))
  yield* fs.remove(aside)
}

function* idIn(path: string): Task<string> {
  const { text } = yield* fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, readRecord)
  return parseFields(path, text, 'pointer').id
}

function* putBack(aside: string, path: string): Task {
  try {
    yield* fs.link(aside, path)
  } catch (error) {
    if (!hasCode(error, ...NO_LINKS)) throw error

    const isTaken = yield* fs.lstat(path)
    if (!isTaken) yield* fs.rename(aside, path)
  }
}

/** An empty directory stands for "no file". Its name is ours alone, so EEXIST means that NFS sent the call twice. */
export function stageAbsence(target: string, id: string, version: Version): Task<unknown> {
  return unless(['EEXIST'], fs.mkdir(stagedPath(target, id, version), false))
}

/** Removes a target. An unlink could come late and hit a later file. A rename into a directory that is gone cannot. */
export function* moveOut(target: string, id: string, version: Version): Task {
  const staged = stagedPath(target, id, version)

  try {
    yield* fs.rename(target, join(staged, REMOVED))
  } catch (error) {
    // In a directory that several users share, the staged directory may be closed to the user who recovers.
    const stats = hasCode(error, ...DENIED) ? yield* fs.lstat(staged) : undefined
    if (!stats || stats.uid === (effectiveUser() ?? stats.uid)) throw error

    yield* fs.rename(target, stagedPath(target, id, 'out'))
  }
}

export function* discardStaged(target: string, id: string, version: Version): Task {
  const staged = stagedPath(target, id, version)
  const stats = yield* fs.lstat(staged)
  if (!stats) return

  if (!stats.isDirectory()) {
    yield* fs.remove(staged)
    return
  }

  // A file that someone has open lingers after its unlink on NFS and Windows, and would keep the directory too.
  const out = stagedPath(target, id, 'out')
  yield* unless([...GONE, ...DENIED], fs.rename(join(staged, REMOVED), out))
  yield* fs.remove(out)

  try {
    yield* unless(GONE, fs.rmdir(staged))
  } catch (error) {
    if (!hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error

    // It holds another program's file, such as .DS_Store, or one that this user may not remove.
    yield* unless(GONE, fs.rename(staged, keptName(out)))
  }
}

export function* discardBoth(target: string, id: string): Task {
  yield* discardStaged(target, id, 'new')
  yield* discardStaged(target, id, 'old')
}
