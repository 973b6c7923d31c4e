// The commit of several files, out of the phases of one.
import nodePath from 'node:path'
import { throwIfAborted } from '../sys/abort.js'
import { syncDirectory } from '../sys/directory.js'
import { afterChange, explaining } from '../sys/errors.js'
import { forEach, quietly, type Task } from '../sys/task.js'
import { Backup, check, isAsItWas } from '../write/commit.js'
import { type Change, oneInEachDirectory, type Publisher } from './change.js'
import { Journaled, type LockedChange } from './journaled.js'
import { Undoable } from './undoable.js'

/** `untouched` are files whose content stays, but whose locks and conflicts count too. */
export function* commitAll(changes: Change[], untouched: Change[]): Task {
  const all = [...changes, ...untouched]
  const backups: Backup[] = []
  const publisher = choosePublisher(changes)

  try {
    yield* forEach(changes, function* (change) {
      const backup = yield* Backup.prepare(change)
      if (backup) backups.push(backup)
    })
    yield* publisher.prepare()

    // Keeping the old versions has moved their ctimes, which their other hard links share.
    const relinked = !isOneRename(changes) || backups.length > 0
    yield* forEach(changes, (change) => check(change, relinked))
    yield* forEach(untouched, (change) => check(change, relinked && hasOtherNames(change)))
    for (const { settings } of all) throwIfAborted(settings.signal)

    for (const backup of backups) yield* backup.install()
    yield* publisher.publish()
    yield* afterChange(settleAll(all, publisher))
  } catch (error) {
    const areAsTheyWere = changes.every(({ lock }) => isAsItWas(error, lock))
    if (areAsTheyWere) yield* forEach(backups, (backup) => backup.takeBack())
    throw error
  } finally {
    yield* quietly(publisher.discard())
    yield* forEach(backups, (backup) => backup.discard())
  }
}

/** Only the next holder of a lock would find a journal, and one rename needs none. */
function choosePublisher(changes: Change[]): Publisher {
  const needsNone = changes.length === 0 || isOneRename(changes)
  return !needsNone && changes.every(isLocked) ? new Journaled(changes) : new Undoable(changes)
}

function isLocked(change: Change): change is LockedChange {
  return change.lock !== undefined
}

function hasOtherNames({ original }: Change): boolean {
  return original !== undefined && original.stats.nlink > 1
}

function isOneRename(changes: Change[]): boolean {
  return changes.length === 1 && changes[0]?.shadow !== undefined
}

function* settleAll(changes: Change[], publisher: Publisher): Task {
  const synced = new Map<string, boolean>()

  function* syncOnce(directory: string): Task<boolean> {
    if (!synced.has(directory)) {
      const result = yield* syncDirectory(directory)
      synced.set(directory, result)
    }
    return synced.get(directory) === true
  }

  const durable = changes.filter(({ settings }) => settings.durability === 'full')
  yield* forEach(oneInEachDirectory(durable), (path) =>
    explaining('fsync the directory of', path, syncOnce(nodePath.dirname(path))),
  )
  for (const { shadow } of changes) if (shadow) yield* shadow.settle(syncOnce)

  yield* publisher.complete()
}
