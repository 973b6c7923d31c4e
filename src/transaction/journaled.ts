import nodePath from 'node:path'
import { conclude, decide } from '../journal/conclude.js'
import { type Conflict, directoriesOf, finish } from '../journal/finish.js'
import { type Entry, formatJournal, type Journal, type Pointer } from '../journal/format.js'
import { journalPath, stagedPath } from '../journal/names.js'
import { isMountPoint, placePointer, removeTraces, writeRecord } from '../journal/pointer.js'
import { describeConflict } from '../journal/recover.js'
import { discardStaged, moveOut, stageAbsence } from '../journal/staged.js'
import { stampOf } from '../journal/stamp.js'
import type { HeldLock } from '../lock/held-lock.js'
import { Directory, syncDirectory } from '../sys/directory.js'
import { addTo, committed, explaining } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { randomHex } from '../sys/names.js'
import { GONE, hasCode } from '../sys/platform/codes.js'
import { Scratch } from '../sys/scratch.js'
import { status } from '../sys/status.js'
import { forEach, quietly, runSync, type Task } from '../sys/task.js'
import type { Settings } from '../write/options.js'
import { Previous } from '../write/previous.js'
import { syncPathTo } from '../write/settle.js'
import { exists } from '../write/target.js'
import { diagnose } from '../write/write.js'
import { type Change, oneInEachDirectory, type Publisher, shadowRemoved } from './change.js'

export interface LockedChange extends Change {
  lock: HeldLock
}

/** Renames the files under a journal, so that whoever next takes the lock of one can finish the work. */
export class Journaled implements Publisher {
  readonly #changes: LockedChange[]
  /** The journal lies beside this file, and errors about it name this file. */
  readonly #first: LockedChange
  readonly #home: string
  readonly #journal: Journal = { id: randomHex(16), entries: [] }
  readonly #draft: Scratch
  readonly #draftName: string
  readonly #durability: Settings['durability']
  readonly #previous = new Map<Change, Previous>()
  /** The files that have a pointer, or may have. */
  readonly #marked: LockedChange[] = []
  #isHomeMounted = false
  /** While a committed journal may be on the disk, all that it needs must stay. */
  #isOwed = false
  #cancelCleanUp: (() => void) | undefined

  constructor(changes: LockedChange[]) {
    const first = changes[0] as LockedChange

    this.#changes = changes
    this.#first = first
    this.#home = nodePath.dirname(first.path)
    this.#draft = Scratch.beside(first.path, first.lock)
    this.#draftName = nodePath.basename(this.#draft.path)
    this.#durability = first.settings.durability
  }

  *prepare(): Task {
    this.#cancelCleanUp = onExit(() => runSync(this.#concludeAtExit()), this.#locks)

    yield* this.#forEach((change) => this.#describe(change))
    // The files are done several at a time, and so in no set order.
    this.#journal.entries.sort((a, b) => (a.path < b.path ? -1 : 1))

    yield* this.#explained(this.#writeDraft())
    yield* this.#forEach((change) => this.#stage(change))
    yield* this.#explained(this.#syncStaged())
  }

  *publish(): Task {
    let isCommitted = false
    this.#isOwed = true

    try {
      yield* this.#explained(this.#draft.keepAs(journalPath(this.#home, this.#journal.id, 'commit')))
      isCommitted = true

      yield* this.#explained(this.#sync(this.#home))
      yield* this.#forEach((change) => this.#apply(change))
    } catch (failure) {
      throw yield* this.#endAfter(failure, isCommitted)
    }
  }

  *complete(): Task {
    // Once the journal is gone, a crash would leave these until each file is next locked.
    yield* this.#forEach(({ path }) => discardStaged(path, this.#journal.id, 'old'))

    yield* this.#explained(this.#removeJournal())
    this.#isOwed = false
  }

  *discard(): Task {
    try {
      yield* forEach([...this.#previous.values()], (previous) => previous.remove())
      if (!this.#isOwed) yield* forEach(this.#marked, (change) => quietly(this.#unmark(change)))

      // Last, as it lists the files for whoever has to tidy up after us.
      yield* this.#draft.remove()
    } finally {
      this.#cancelCleanUp?.()
    }
  }

  *#describe(change: LockedChange): Task {
    const { path, shadow } = change

    const previous = yield* Previous.keep(change)
    if (previous) this.#previous.set(change, previous)

    const entry: Entry = { path, before: yield* stampOf(path), after: null }
    if (shadow) entry.after = yield* stampOf(shadow.shadowPath)

    // The journal would take a missing shadow for a removal.
    if (shadow && !entry.after) throw shadowRemoved(path)
    // Recovery would replace it, as it knows nothing of flags.
    if (entry.before && shadow?.settings.flag === 'wx') throw exists(path)

    this.#journal.entries.push(entry)
  }

  *#writeDraft(): Task {
    this.#isHomeMounted = yield* isMountPoint(this.#home)
    yield* writeRecord(this.#draft, formatJournal(this.#home, this.#journal), this.#syncs)
  }

  /** The pointer comes first, so that nothing staged is ever without one. */
  *#stage(change: LockedChange): Task {
    const { path, lock, shadow } = change
    const { id } = this.#journal
    const previous = this.#previous.get(change)

    this.#marked.push(change)
    yield* placePointer(this.#pointerOf(change), lock, this.#syncs)

    if (shadow) yield* shadow.keepAs(stagedPath(path, id, 'new'))
    else yield* stageAbsence(path, id, 'new')

    if (previous) yield* previous.keepAs(stagedPath(path, id, 'old'))
    else yield* stageAbsence(path, id, 'old')
  }

  /** A directory that `mkdir` made must be found after a power cut, as must all that is in it. */
  *#syncStaged(): Task {
    if (!this.#syncs) return

    const terms = { withAncestors: this.#first.settings.mkdir === true, created: undefined, sync: undefined }
    yield* forEach(oneInEachDirectory(this.#changes), (path) => syncPathTo(Directory.of(path), terms))
  }

  *#apply({ path, lock, shadow }: LockedChange): Task {
    const { id } = this.#journal
    // A taker of this release would have finished the transaction first, but one of release 0.1.0 knows no journal.
    yield* lock.verify()

    if (shadow) yield* shadow.publish()
    else yield* explaining('remove', path, remove(path, id))

    // Only a rename has used up the staged name, and a new file may have been linked.
    if (!shadow?.original) yield* discardStaged(path, id, 'new')
  }

  *#removeJournal(): Task {
    const [home, { id }] = [this.#home, this.#journal]
    // With 'full', this has been done.
    if (this.#durability === 'file') yield* forEach(directoriesOf(this.#changes), syncDirectory)

    // If another process has taken over, it has nothing left to do, and would miss the pointers that we remove next.
    const isRemoved = yield* fs.remove(journalPath(home, id, 'commit'))
    if (!isRemoved) yield* fs.remove(journalPath(home, id, 'redo'))

    // A journal that came back after a power cut would miss them too.
    yield* this.#sync(home)
  }

  /** Makes the files all old, or all new if it is too late for that. Gives the error to throw. */
  *#endAfter(failure: unknown, isCommitted: boolean): Task<unknown> {
    const error = yield* this.#ownError(failure)

    const ending = yield* quietly(this.#turnBack(isCommitted))
    if (!ending) return addTo(committed(error), LEFT_UNFINISHED)
    this.#isOwed = false

    const notes = notesOn(ending)
    return notes.length === 0 ? error : addTo(committed(error), notes.join(' '))
  }

  *#turnBack(isCommitted: boolean): Task<Ending> {
    // Even a commit that has reported an error may have happened.
    const isTurned = yield* decide(this.#home, this.#journal.id, 'undo')
    if (!isTurned && !isCommitted) return { files: 'old', conflicts: [] }

    const conflicts = yield* finish(this.#home, this.#journal, isTurned ? 'undo' : 'redo')
    return { files: isTurned ? 'old' : 'new', conflicts }
  }

  /** A lock's own error is shared with its other users, so it must not be marked as committed. */
  *#ownError(failure: unknown): Task<unknown> {
    const cause = yield* diagnose(failure, this.#locks)
    const lost = this.#locks.find(({ loss }) => loss === cause)

    return lost ? lost.lossDuring('a transaction') : cause
  }

  *#concludeAtExit(): Task {
    // Renames of these may be on their way.
    for (const { shadow } of this.#changes) if (shadow) yield* quietly(shadow.discard())
    yield* this.#draft.remove()

    yield* conclude(this.#pointerOf(this.#first))
    this.#isOwed = false
    yield* this.discard()
  }

  #unmark(change: LockedChange): Task {
    return removeTraces(this.#pointerOf(change), change.lock)
  }

  #pointerOf({ path }: Change): Pointer {
    // From inside the journal's directory, it is plain that it is mounted.
    const mounted = this.#isHomeMounted && !path.startsWith(this.#home + nodePath.sep)
    return { id: this.#journal.id, target: path, home: this.#home, draft: this.#draftName, mounted }
  }

  get #locks(): HeldLock[] {
    return this.#changes.map(({ lock }) => lock)
  }

  get #syncs(): boolean {
    return this.#durability !== 'none'
  }

  *#sync(directory: string): Task {
    if (this.#syncs) yield* syncDirectory(directory)
  }

  #forEach(work: (change: LockedChange) => Task): Task {
    return forEach(this.#changes, (change) => explaining('write', change.path, work(change)))
  }

  #explained(task: Task): Task {
    return explaining('write', this.#first.path, task)
  }
}

/** How a commit that failed has left the files. */
interface Ending {
  files: 'old' | 'new'
  conflicts: Conflict[]
}

const LEFT_UNFINISHED =
  'The files could not be put back yet. The next locked call on any of them makes them all old or all new.'

/** Nothing, if no file has changed. */
function notesOn({ files, conflicts }: Ending): string[] {
  if (files === 'new')
    return ['The transaction was completed all the same.', ...conflicts.map(describeConflict)]

  return conflicts
    .filter(({ kept }) => kept)
    .map(
      ({ path, kept }) =>
        `Someone else has changed '${path}', so it was not put back; its old content is in '${kept}'.`,
    )
}

/** The file may be gone already, but a missing staged directory must not pass for that. */
function* remove(path: string, id: string): Task {
  try {
    yield* moveOut(path, id, 'new')
  } catch (error) {
    if (!hasCode(error, ...GONE)) throw error

    const isStillThere = yield* status(path)
    if (isStillThere) throw error
  }
}
