// The commit of several files, made of the phases of one file's commit.

import { dirname } from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { addTo, afterChange, committed, explaining } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { isLocal } from '../sys/paths.js'
import { forEach, quietly, runSync, type Task, throwIfAborted, withBlocking } from '../sys/task.js'
import { Backup, Previous } from '../write/backup.js'
import { check, isAsItWas } from '../write/commit.js'
import { isPublished } from '../write/publish.js'
import type { Change, Publisher } from './change.js'
import { Journaled, type LockedChange } from './journaled.js'

/** `untouched` are files whose content stays, but whose locks and conflicts count too. */
export function* commitAll(changes: Change[], untouched: Change[]): Task {
  let areLocal = true
  for (const { path } of [...changes, ...untouched]) areLocal &&= yield* isLocal(path)

  yield* withBlocking(areLocal ? 'metadata' : 'none', commit(changes, untouched, areLocal))
}

function* commit(changes: Change[], untouched: Change[], areLocal: boolean): Task {
  const all = [...changes, ...untouched]
  const backups: Backup[] = []
  const publisher = choosePublisher(changes, areLocal)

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
    yield* afterChange(syncAndComplete(all, publisher))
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
function choosePublisher(changes: Change[], areLocal: boolean): Publisher {
  const needsNone = changes.length === 0 || isOneRename(changes)
  return !needsNone && changes.every(isLocked) ? new Journaled(changes, areLocal) : new Undoable(changes)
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

/** Fsyncs each directory once, however many of the files are in it. */
function* syncAndComplete(changes: Change[], publisher: Publisher): Task {
  const synced = new Map<string, boolean>()

  function* syncOnce(directory: string): Task<boolean> {
    if (!synced.has(directory)) synced.set(directory, yield* syncDirectory(directory))
    return synced.get(directory) === true
  }

  const durable = changes.filter(({ settings }) => settings.durability === 'full')
  const oneInEachDirectory = new Map(durable.map(({ path }) => [dirname(path), path]))
  yield* forEach([...oneInEachDirectory], ([directory, path]) =>
    explaining('fsync the directory of', path, syncOnce(directory)),
  )
  for (const { shadow } of changes) if (shadow) yield* shadow.fsyncDirectory(syncOnce)

  yield* publisher.complete()
}

/** Renames one file after another, with no journal. A failure or an exit puts them back, but a crash leaves a mix. */
class Undoable implements Publisher {
  readonly #changes: Change[]
  readonly #previous = new Map<Change, Previous | undefined>()
  readonly #done: Change[] = []

  constructor(changes: Change[]) {
    this.#changes = changes
  }

  *prepare(): Task {
    if (this.#changes.length > 1) yield* forEach(this.#changes, (change) => this.#keep(change))
  }

  *publish(): Task {
    let current: Change | undefined
    const cancel = onExit(() => runSync(this.#undoAtExit(current)))

    try {
      for (current of this.#changes) {
        if (current.shadow) yield* current.shadow.publish()
        this.#done.push(current)
      }
    } catch (error) {
      const stuck = yield* this.#putBackAll()
      throw stuck.length === 0 ? error : addTo(committed(error), stuck.join(' '))
    } finally {
      cancel()
    }
  }

  *complete(): Task {}

  discard(): Task {
    const versions = [...this.#previous.values()].filter((previous) => previous !== undefined)
    return forEach(versions, (previous) => previous.remove())
  }

  *#keep(change: Change): Task {
    const previous = yield* explaining('write', change.path, Previous.keep(change))
    this.#previous.set(change, previous)
  }

  *#undoAtExit(current: Change | undefined): Task {
    if (this.#changes.length === 1) return

    // Its rename may be on its way. Once the shadow is gone, that has either worked or never will.
    if (current?.shadow && !this.#done.includes(current)) {
      yield* quietly(current.shadow.discard())
      const landed = yield* isPublished(current.shadow)
      if (landed) this.#done.push(current)
    }

    yield* this.#putBackAll()
  }

  /** Gives what to tell the user of the files for which it fails. */
  *#putBackAll(): Task<string[]> {
    const stuck: string[] = []

    for (let change = this.#done.at(-1); change; change = this.#done.at(-1)) {
      const problem = yield* this.#putBack(change)
      if (problem) stuck.push(problem)
      this.#done.pop()
    }
    return stuck
  }

  *#putBack(change: Change): Task<string | undefined> {
    const { path, settings } = change
    const previous = this.#previous.get(change)

    try {
      if (previous) yield* previous.moveTo(path)
      else yield* fs.remove(path)
    } catch {
      if (!previous) return `'${path}' was created and could not be removed.`

      yield* quietly(previous.file.keepAs(keptName(previous.file.path)))
      previous.file.disown()
      return `'${path}' could not be put back; look for its old content in '${previous.file.path}'.`
    }

    if (settings.durability === 'full') yield* quietly(syncDirectory(dirname(path)))
    return undefined
  }
}
