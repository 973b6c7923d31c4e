// `replace: 'overwrite'`, for a target that must keep its inode or cannot be renamed over.

import type { Stats } from 'node:fs'
import { dirname } from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { addTo, committed, explain, messageOf, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { DENIED, hasCode, METADATA_REFUSED, NO_RENAME } from '../sys/platform/codes.js'
import { HAS_OWNERS, PLAIN_FILE, TO_FSYNC } from '../sys/platform/files.js'
import type { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, type Task } from '../sys/task.js'
import { openingSeveral } from '../sys/wait.js'
import { differsInOwner } from './metadata.js'
import type { Settings } from './options.js'
import { type CommitResult, warn } from './result.js'
import type { Original, WriteLock } from './target.js'

/** A sealed temp file and its target. */
export interface Move {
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

/** Copies the temp file into the target's own inode, which is not atomic. */
export function* overwrite(move: Move): Task {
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
    if (settings.durability === 'full') yield* syncDirectory(dirname(kept))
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
