// Copying a shadow into the target's own inode, which is not atomic.
import nodePath from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { addTo, committed, explain } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import { quietly, type Task } from '../sys/task.js'
import { openingSeveral } from '../sys/wait.js'
import { type Access, wouldChangeAccess } from './metadata.js'
import type { Move } from './publish.js'

export function* overwrite(move: Move): Task {
  const { file, path, settings, lock, report } = move
  const kept = keptName(file.path)
  let started = false

  // No taker can stop a copy, so it stops itself, and says so if the lock did not last to its end.
  function* beforeWrite(): Task {
    if (lock) yield* lock.verify()
    started = true
  }

  function* copyInto(from: number, to: number): Task {
    // Before the content, which may be meant for fewer eyes than the old.
    yield* setAccess(to, settings.access)

    const size = yield* fs.copy(from, to, beforeWrite)
    yield* fs.ftruncate(to, size)
    if (lock) yield* lock.verify()

    yield* restoreSetId(move, to)
    if (settings.durability !== 'none') yield* fs.fsync(to)
  }

  // Those were about the shadow. The inode stays the old one, with all that it has.
  report.forgetWarnings()
  // While the copy runs this is the only whole version, so it must outlast a crash.
  yield* file.keepAs(kept)

  try {
    if (settings.durability === 'full') yield* syncDirectory(nodePath.dirname(kept))
    yield* openingSeveral(
      fs.withOpen(kept, fs.O_RDONLY, (from) =>
        fs.withOpen(path, fs.O_WRONLY | PLAIN_FILE, (to) => copyInto(from, to)),
      ),
    )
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
  report.set({ atomic: false })
}

/** Only if it differs: a mount, or another user's file, may refuse even a call that changes nothing. */
function* setAccess(fd: number, access: Access): Task {
  const { mode, owner } = access
  const stats = yield* fs.fstat(fd)
  if (!wouldChangeAccess(access, stats)) return

  if (owner !== 'kept') yield* fs.fchown(fd, owner.uid, owner.gid)
  if (typeof mode === 'number') yield* fs.fchmod(fd, mode & 0o7777)
}

/** A write by anyone but root clears setuid and setgid. */
function* restoreSetId({ settings, original, report }: Move, fd: number): Task {
  const asked = settings.access.mode
  const mode = (typeof asked === 'number' ? asked : (original?.stats.mode ?? 0)) & 0o7777
  if (!(mode & 0o6000)) return

  yield* quietly(fs.fchmod(fd, mode))
  const stats = yield* fs.fstat(fd)
  if ((stats.mode & 0o7777) !== mode) report.warn('lost its setuid or setgid bit.')
}
