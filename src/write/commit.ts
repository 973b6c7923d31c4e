// The commit of one file, from top to bottom.

import { afterChange, isCommitted } from '../sys/errors.js'
import { type Task, throwIfAborted, withBlocking } from '../sys/task.js'
import { Backup } from './backup.js'
import type { Shadow } from './shadow.js'
import { checkUnchanged, type WriteLock } from './target.js'

/** An error without `committed: true` means that the target is as it was. */
export function* commit(shadow: Shadow): Task {
  // Write the rest of the data, copy the metadata, fsync and close.
  yield* shadow.seal()

  const { changed } = shadow.result
  const backup = changed ? yield* Backup.prepare(shadow) : undefined

  try {
    // The checks come after all the slow work, to leave the least time between them and the rename.
    yield* check(shadow, backup?.isLink ?? false)

    if (backup) yield* backup.install()
    if (changed) yield* shadow.publish()
  } catch (error) {
    if (backup && isAsItWas(error, shadow.lock)) yield* backup.takeBack()
    throw error
  } finally {
    if (backup) yield* backup.discard()
  }

  // Until the directory is fsynced, a power cut can undo the rename.
  yield* afterChange(shadow.fsyncDirectory())
}

/** Throws if someone else has changed the file, the lock is lost, or the caller has aborted. */
export function* check(
  subject: Pick<Shadow, 'path' | 'settings' | 'original' | 'lock'>,
  relinked: boolean,
): Task {
  const { path, settings, lock, original } = subject
  const blocking = original?.isLocal ? 'metadata' : 'none'

  if (settings.detectConflict) yield* withBlocking(blocking, checkUnchanged(path, original, relinked))
  if (lock) yield* lock.verify()
  throwIfAborted(settings.signal)
}

/** Whether, after this failure, the target is sure to stay the version that its new backup holds. */
export function isAsItWas(error: unknown, lock: WriteLock | undefined): boolean {
  const isInDanger = (error as { stagedPath?: string } | undefined)?.stagedPath !== undefined
  return !isCommitted(error) && !isInDanger && !lock?.loss
}
