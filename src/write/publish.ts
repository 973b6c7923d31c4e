// The ways in which a complete temp file becomes the target: rename, link, or a copy into the target's inode.

import type { Stats } from 'node:fs'
import nodePath from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { addTo, committed, explain, messageOf, spell, unless } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { mayBeHidden, status } from '../sys/paths.js'
import {
  DENIED,
  GONE,
  HELD_OPEN,
  hasCode,
  METADATA_REFUSED,
  MOUNT_POINT,
  NO_LINKS,
  NO_RENAME,
} from '../sys/platform/codes.js'
import {
  HAS_OWNERS,
  isSameFile,
  PLAIN_FILE,
  REFUSED_RENAME_DELETES,
  TO_FSYNC,
} from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, runSync, type Task } from '../sys/task.js'
import { openingSeveral } from '../sys/wait.js'
import { differsInOwner } from './metadata.js'
import type { Settings } from './options.js'
import { type CommitResult, warn } from './result.js'
import { conflict, exists, hasChanged, type Original, type Target, type WriteLock } from './target.js'

interface Move {
  /** The temp file, and its status. */
  file: Scratch
  stats: Stats
  /** The target. */
  path: string
  settings: Settings
  original: Original | undefined
  lock: WriteLock | undefined
  result: CommitResult
  noteFsync(worked: boolean): void
}

export type Method = 'rename' | 'link' | 'overwrite'

export function* chooseMethod({ path, settings }: Target, original: Original | undefined): Task<Method> {
  const { flag, replace, detectConflict } = settings
  if (flag === 'wx') return 'link'

  if (original) {
    const keepsInode = replace === 'overwrite' || (replace === 'auto' && original.stats.nlink > 1)
    return keepsInode ? 'overwrite' : 'rename'
  }

  // The content is meant for a missing file, and a rename would replace one that an NFS client has not seen yet.
  const mustBeMissing = detectConflict || flag === 'a'
  return mustBeMissing && (yield* mayBeHidden(path)) ? 'link' : 'rename'
}

export function publish(method: Method, move: Move): Task {
  if (method === 'link') return link(move)
  return method === 'overwrite' ? overwrite(move) : rename(move)
}

function* rename(move: Move): Task {
  const { file, path, settings, original, lock, result } = move

  try {
    yield* file.renameTo(path)
  } catch (error) {
    const isImpossible = hasCode(error, ...MOUNT_POINT, ...NO_RENAME)
    if (isImpossible && settings.replace !== 'rename') return yield* overwrite(move)

    if (hasCode(error, ...HELD_OPEN)) yield* keepIfShareDeletesTarget(move, error)
    // SMB can give EINVAL for a temp file that the next holder of our lock has removed.
    if (lock && hasCode(error, 'EINVAL')) yield* lock.verify()
    if (!hasCode(error, ...GONE)) throw explain(error, 'write', path, adviceFor(error))
    yield* throwUnlessRenamed(move, error)
  }

  const others = (original?.stats.nlink ?? 1) - 1
  if (others > 0)
    warn(
      result,
      `had ${others} other hard link(s), which keep the old content. ${spell('replace', 'auto')} updates them all.`,
    )
}

/** Linux's SMB client deletes a target that it cannot rename onto, once the target's reader closes it. */
function* keepIfShareDeletesTarget({ file, path, original }: Move, error: unknown): Task {
  if (!original || !REFUSED_RENAME_DELETES) return

  const isShare = yield* fs.hasWindowsRules(path)
  if (!isShare) return

  const stagedPath = keptName(file.path)
  yield* file.keepAs(stagedPath)

  const advice = `another program has it open, and the share may delete it on its close. The new content is kept in '${stagedPath}'`
  throw Object.assign(explain(error, 'write', path, advice) as Error, { stagedPath })
}

/** NFS can send a rename twice, and report the failure of the second. */
function* throwUnlessRenamed({ file, stats, path, original, lock, result }: Move, error: unknown): Task {
  let worked = yield* isPublishedAs(path, stats, result.bytes)
  if (worked) worked = yield* hasChanged(path, original, true)

  // This comes last: the next holder of our lock removes our temp file, and its own may reuse the inode number.
  if (lock) yield* lock.verify()
  if (!worked) throw explain(error, 'write', path, 'its shadow file or its directory was removed')

  file.disown()
}

export function* isPublishedAs(path: string, temp: Stats, size: number): Task<boolean> {
  const found = yield* status(path)
  return isSameFile(found, temp) && found?.size === size
}

function adviceFor(error: unknown): string | undefined {
  if (hasCode(error, ...HELD_OPEN)) return 'another program may have it open'
  if (hasCode(error, ...MOUNT_POINT))
    return `it is a mount point, as a file bind-mounted into a container is; ${spell('replace', 'auto')} writes it in place`
  if (hasCode(error, ...NO_RENAME))
    return `its directory allows no rename, as in a packaged Windows app; ${spell('replace', 'auto')} writes it in place`
  if (hasCode(error, 'EPERM'))
    return `it may be immutable, or another user's in a sticky directory, where ${spell('replace', 'overwrite')} works`
  return undefined
}

/** link, unlike rename, fails if the name is taken. */
function* link(move: Move): Task {
  const { file, path, settings } = move
  const isExclusive = settings.flag === 'wx'

  try {
    yield* fs.link(file.path, path)
  } catch (error) {
    if (hasCode(error, ...NO_LINKS)) return yield* isExclusive ? reserveAndRename(move) : rename(move)
    if (!hasCode(error, 'EEXIST')) throw error

    // NFS can send the link twice.
    const temp = yield* status(file.path)
    const target = yield* status(path)
    const worked = temp && temp.nlink > 1 && isSameFile(temp, target) && temp.mtimeMs === target?.mtimeMs
    if (!worked) throw isExclusive ? exists(path) : conflict(path)
  }

  yield* quietly(file.remove())
}

function* reserveAndRename(move: Move): Task {
  const { file, path, result } = move
  const placeholder = new Scratch(path)

  try {
    yield* placeholder.create(0o600)
    yield* placeholder.close()
  } catch (error) {
    yield* quietly(placeholder.remove())
    throw hasCode(error, 'EEXIST') ? exists(path) : error
  }

  // If the temp file still exists at exit, the rename has not happened, and the target is only our placeholder.
  placeholder.disown()
  const cancel = onExit(() => runSync(fs.remove(file.path)) && runSync(fs.remove(path)))

  try {
    yield* orUndo(rename(move), () => removeIfEmpty(path))
  } finally {
    cancel()
  }

  result.atomic = false
  warn(result, 'was empty for a moment: this filesystem has no hard links.')
}

function* removeIfEmpty(path: string): Task {
  const stats = yield* status(path)
  if (stats?.size === 0) yield* fs.remove(path)
}

/** Copies the temp file into the target's own inode, which is not atomic. */
function* overwrite(move: Move): Task {
  const { file, path, settings, original, lock, result } = move
  const kept = keptName(file.path)
  let started = false

  // A takeover of the lock cannot stop a copy, so the copy checks the lock before each write and at its end.
  function* beforeWrite(): Task {
    if (lock) yield* lock.verify()
    started = true
  }

  function* copyFrom(from: number): Task {
    const temp = yield* fs.fstat(from)
    const fd = yield* fs.open(path, fs.O_WRONLY | PLAIN_FILE | (original ? 0 : fs.O_CREAT), temp.mode & 0o600)
    started = !original
    yield* fs.using(fd, () => copyInto({ fd, path }, from, temp))
  }

  function* copyInto(target: fs.OpenFile, from: number, temp: Stats): Task {
    // The mode comes before the content, which may be meant for fewer readers than the old.
    const asked = original ? settings.access.mode : temp.mode
    const before = yield* fs.fstat(target.fd)
    const mode = (typeof asked === 'number' ? asked : before.mode) & 0o7777
    yield* setAccess(move, target, before, mode)

    const size = yield* fs.copy(from, target.fd, beforeWrite)
    yield* fs.ftruncate(target.fd, size)
    if (lock) yield* lock.verify()

    if (mode & 0o6000) yield* restoreSetId(move, target, mode)
    if (settings.durability !== 'none') move.noteFsync(yield* fs.fsyncIfSupported(target.fd))
  }

  // The warnings so far are about the temp file's metadata. The target keeps its own.
  result.warnings.length = 0
  // While the copy runs the temp file is the only whole version, so it must outlast a crash.
  try {
    yield* file.keepAs(kept)
  } catch (error) {
    yield* copyInstead(error, file.path, kept, settings)
  }

  try {
    if (settings.durability === 'full') yield* syncDirectory(nodePath.dirname(kept))
    yield* openingSeveral(fs.withOpen(kept, fs.O_RDONLY, copyFrom))
  } catch (error) {
    if (!started) yield* quietly(fs.remove(kept))
    if (!started) throw error

    // The lock's own error is shared with its other users, whose files have not changed.
    const cause =
      error === lock?.loss
        ? lock?.lossDuring(`the overwrite of '${path}'`)
        : explain(error, 'overwrite', path)
    const advice = `It may be part old and part new; the whole new content is kept in '${kept}'.`
    throw Object.assign(addTo(committed(cause), advice), { stagedPath: kept })
  }

  yield* quietly(fs.remove(kept))
  result.atomic = false
}

/** Stands in for a rename that failed with `error`, if the directory allows none and `replace` permits a copy. */
export function* copyInstead(error: unknown, from: string, to: string, settings: Settings): Task {
  if (settings.replace === 'rename' || !hasCode(error, ...NO_RENAME)) throw error

  // A copy must not go through a link that is at `to`.
  yield* fs.remove(to)
  yield* fs.copyFile(from, to, fs.COPYFILE_EXCL)
  if (settings.durability === 'none') return

  // The copy has its source's mode, and Windows does not flush a read-only file.
  yield* orUndo(unless(DENIED, fs.withOpen(to, TO_FSYNC, fs.fsyncIfSupported)), () => fs.remove(to))
}

/** Changes only what differs: a mount, or another user's file, may refuse even a call that changes nothing. */
function* setAccess({ settings, result }: Move, target: fs.OpenFile, before: Stats, mode: number): Task {
  const { owner } = settings.access

  if (owner !== 'kept' && HAS_OWNERS && differsInOwner(owner, before))
    yield* fs.setOwner(target, owner.uid, owner.gid)
  if (mode === (before.mode & 0o7777)) return

  try {
    yield* fs.setMode(target, mode)
  } catch (error) {
    const wouldExpose = before.mode & ~mode & 0o7077
    if (wouldExpose || !hasCode(error, ...METADATA_REFUSED)) throw error
    warn(result, `could not be given mode ${mode.toString(8)}: ${messageOf(error)}`)
  }
}

/** A write by anyone but root clears setuid and setgid. */
function* restoreSetId({ result }: Move, target: fs.OpenFile, mode: number): Task {
  yield* quietly(fs.setMode(target, mode))

  const stats = yield* fs.fstat(target.fd)
  if ((stats.mode & 0o7777) !== mode) warn(result, 'lost its setuid or setgid bit.')
}
