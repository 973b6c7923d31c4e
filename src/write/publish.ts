// The ways in which a sealed shadow becomes the target.

import type { Stats } from 'node:fs'
import { explain, type Wording } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { mayBeHidden } from '../sys/name-cache.js'
import { keptName } from '../sys/names.js'
import { GONE, HELD_OPEN, hasCode, MOUNT_POINT, NO_LINKS } from '../sys/platform/codes.js'
import { REFUSED_RENAME_DELETES } from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { status } from '../sys/status.js'
import { orUndo, quietly, runSync, type Task } from '../sys/task.js'
import type { Settings } from './options.js'
import { conflict, hasChanged, type Original } from './original.js'
import { overwrite } from './overwrite.js'
import type { Report } from './result.js'
import { exists, type Target, type WriteLock } from './target.js'

export interface Move {
  /** The shadow, and its status. */
  file: Scratch
  stats: Stats
  /** The target. */
  path: string
  settings: Settings
  original: Original | undefined
  lock: WriteLock | undefined
  report: Report
}

export interface Method {
  inPlace: boolean
  publish(move: Move): Task
}

const RENAME: Method = { inPlace: false, publish: rename }
const RENAME_OR_OVERWRITE: Method = { inPlace: false, publish: renameOrOverwrite }
const CREATE_ONLY: Method = { inPlace: false, publish: createOnly }
const CREATE_IF_ABSENT: Method = { inPlace: false, publish: createIfAbsent }
export const OVERWRITE: Method = { inPlace: true, publish: overwrite }

export function* chooseMethod({ path, settings }: Target, original: Original | undefined): Task<Method> {
  const { flag, replace, detectConflict } = settings
  if (flag === 'wx') return CREATE_ONLY

  if (!original && (detectConflict || flag === 'a')) {
    const isInDoubt = yield* mayBeHidden(path)
    if (isInDoubt) return CREATE_IF_ABSENT
  }

  if (replace === 'rename' || !original) return RENAME
  return replace === 'overwrite' || original.stats.nlink > 1 ? OVERWRITE : RENAME_OR_OVERWRITE
}

function* rename(move: Move): Task {
  const { file, path, original, report } = move

  try {
    yield* file.renameTo(path)
  } catch (error) {
    if (hasCode(error, ...HELD_OPEN)) yield* keepIfTargetIsDoomed(move, error)
    // SMB can say this of a shadow that has been fenced off.
    if (move.lock && hasCode(error, 'EINVAL')) yield* move.lock.verify()
    if (!hasCode(error, ...GONE)) throw explain(error, 'write', path, adviceFor(error))
    yield* accountForMissingShadow(move, error)
  }

  const others = (original?.stats.nlink ?? 1) - 1
  if (others > 0)
    report.warn(
      (spell) =>
        `had ${others} other hard link(s), which keep the old content. ${spell('replace', 'auto')} updates them all.`,
    )
}

/** Linux's SMB client deletes a target that it cannot rename onto. It goes when its reader closes it. */
function* keepIfTargetIsDoomed({ file, path, original }: Move, error: unknown): Task {
  if (!original || !REFUSED_RENAME_DELETES) return

  const isShare = yield* fs.hasWindowsRules(path)
  if (!isShare) return

  const stagedPath = keptName(file.path)
  yield* file.keepAs(stagedPath)

  const advice = `another program has it open, and the share may delete it on its close. The new content is kept in '${stagedPath}'`
  throw Object.assign(explain(error, 'write', path, advice) as Error, { stagedPath })
}

function* renameOrOverwrite(move: Move): Task {
  try {
    yield* rename(move)
  } catch (error) {
    if (!hasCode(error, ...MOUNT_POINT)) throw error
    yield* overwrite(move)
  }
}

/** Returns only if the rename did work: NFS can send it twice, and report the failure of the second. */
function* accountForMissingShadow({ file, stats, path, original, lock, report }: Move, error: unknown): Task {
  let worked = yield* isPublishedAs(path, stats, report.result.bytes)
  if (worked) worked = yield* hasChanged(path, original, true)

  // Last: whoever takes our lock fences the shadow off, and its own file may then get our inode number.
  if (lock) yield* lock.verify()
  if (!worked) throw explain(error, 'write', path, 'its shadow file or its directory was removed')

  file.disown()
}

export function* isPublishedAs(path: string, shadow: Stats, size: number): Task<boolean> {
  const found = yield* status(path)
  return found?.ino === shadow.ino && found.size === size
}

function adviceFor(error: unknown): Wording | undefined {
  if (hasCode(error, ...HELD_OPEN)) return 'another program may have it open'
  if (hasCode(error, ...MOUNT_POINT))
    return (spell) =>
      `it is a mount point, as a file bind-mounted into a container is; ${spell('replace', 'auto')} writes it in place`
  if (hasCode(error, 'EPERM'))
    return (spell) =>
      `it may be immutable, or another user's in a sticky directory, where ${spell('replace', 'overwrite')} works`
  return undefined
}

function createOnly(move: Move): Task {
  return link(move, exists, reserveAndRename)
}

/** The content was made for a missing file, and a rename would replace one that the client has not seen. */
function createIfAbsent(move: Move): Task {
  return link(move, conflict, rename)
}

/** link, unlike rename, fails if the name is taken. */
function* link(move: Move, taken: (path: string) => Error, withoutLinks: (move: Move) => Task): Task {
  const { file, path } = move

  try {
    yield* fs.link(file.path, path)
  } catch (error) {
    if (hasCode(error, ...NO_LINKS)) return yield* withoutLinks(move)
    if (!hasCode(error, 'EEXIST')) throw error

    // NFS can send the link twice.
    const worked = yield* areOneFile(file.path, path)
    if (!worked) throw taken(path)
  }

  yield* quietly(file.remove())
}

function* areOneFile(a: string, b: string): Task<boolean> {
  const first = yield* status(a)
  const second = yield* status(b)

  return (
    first !== undefined && first.nlink > 1 && first.ino === second?.ino && first.mtimeMs === second.mtimeMs
  )
}

function* reserveAndRename(move: Move): Task {
  const { file, path, report } = move
  const placeholder = new Scratch(path)

  try {
    yield* placeholder.create(0o600)
    yield* placeholder.close()
  } catch (error) {
    yield* quietly(placeholder.remove())
    throw hasCode(error, 'EEXIST') ? exists(path) : error
  }

  // From here the file at the path may be the finished one. It is not, for as long as the shadow can be removed.
  placeholder.disown()
  const cancel = onExit(() => runSync(fs.remove(file.path)) && runSync(fs.remove(path)))

  try {
    yield* orUndo(rename(move), () => removeIfEmpty(path))
  } finally {
    cancel()
  }

  report.set({ atomic: false })
  report.warn('was empty for a moment: this filesystem has no hard links.')
}

function* removeIfEmpty(path: string): Task {
  const stats = yield* status(path)
  if (stats?.size === 0) yield* fs.remove(path)
}
