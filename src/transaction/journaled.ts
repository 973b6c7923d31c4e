// Renames several files under a journal, so that whoever next takes the lock of one of them can finish the work.

import nodePath, { dirname } from 'node:path'
import { conclude, describeConflict, type Outcome, removeJournal } from '../journal/conclude.js'
import {
  discardBoth,
  discardStaged,
  moveOut,
  removePointer,
  renameJournal,
  stageAbsence,
  writeRecord,
} from '../journal/files.js'
import {
  directoriesOf,
  type Entry,
  formatJournal,
  formatPointer,
  journalPath,
  markerIn,
  type Pointer,
  pointerPath,
  type Stamp,
  stagedPath,
  VERSION,
} from '../journal/format.js'
import { look } from '../journal/survey.js'
import type { HeldLock } from '../lock/held-lock.js'
import { syncAncestors, syncDirectory } from '../sys/directory.js'
import { addTo, committed, explaining, ShadowFileError } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { defaultLockPath, randomHex, shadowName } from '../sys/names.js'
import { status } from '../sys/paths.js'
import { GONE, hasCode, NO_LINKS } from '../sys/platform/codes.js'
import { Scratch } from '../sys/scratch.js'
import { type Blocking, forEach, quietly, runSync, type Task, withBlocking } from '../sys/task.js'
import { Previous } from '../write/backup.js'
import { exists } from '../write/target.js'
import { diagnose } from '../write/write.js'
import { type Change, type Publisher, shadowRemoved } from './change.js'

export interface LockedChange extends Change {
  lock: HeldLock
}

/** So many pointers are hard links of one file, which lists their targets and needs one fsync. */
const POINTERS_PER_FILE = 100

export class Journaled implements Publisher {
  readonly #changes: LockedChange[]
  /** The journal lies beside this file, and errors about the journal name this file. */
  readonly #first: LockedChange
  readonly #pointer: Pointer
  readonly #syncs: boolean
  /** For the calls on pointers, which are as small as a lock's record. */
  readonly #blocking: Blocking
  readonly #previous = new Map<Change, Previous>()
  /** The state that this process last gave the journal, or tried to. 'gone' is set once it has been removed. */
  #state: 'unmarked' | 'draft' | 'commit' | Outcome['state'] | 'gone' = 'unmarked'
  #cancelCleanUp: (() => void) | undefined

  constructor(changes: LockedChange[], areLocal: boolean) {
    const first = changes[0] as LockedChange
    const { path, lock, settings } = first
    const isOwnLock = changes.every((change) => change.lock.path === defaultLockPath(change.path))

    this.#changes = changes
    this.#first = first
    this.#blocking = areLocal ? 'record' : 'none'
    this.#syncs = settings.durability !== 'none'
    this.#pointer = {
      version: VERSION,
      id: randomHex(16),
      target: path,
      home: dirname(path),
      writer: shadowName(''),
      lock: isOwnLock ? undefined : { path: lock.path, since: Number(lock.owner.since) },
    }
  }

  /** Pointers, journal, staged versions: in this order, a staged version always has a journal that can be found. */
  *prepare(): Task {
    this.#cancelCleanUp = onExit(() => runSync(this.#concludeAtExit()), this.#locks)

    const entries: Entry[] = []
    yield* this.#forEach((change) => this.#describe(change, entries))
    // The files are done several at a time, and so in no set order.
    entries.sort((a, b) => (a.path < b.path ? -1 : 1))

    this.#state = 'draft'
    yield* forEach(pointerGroups(this.#changes), (group) =>
      withBlocking(this.#blocking, this.#placePointers(group)),
    )
    yield* this.#explained(this.#writeJournal(entries))
    yield* this.#forEach((change) => this.#stage(change))
    if (this.#syncs) yield* this.#explained(this.#syncStaged())
  }

  *publish(): Task {
    let isCommitted = false
    // Even a rename that reports an error may have happened.
    this.#state = 'commit'

    try {
      isCommitted = yield* this.#explained(renameJournal(this.#pointer, 'draft', 'commit'))
      if (!isCommitted) throw shadowRemoved(this.#first.path)

      if (this.#syncs) yield* this.#explained(syncDirectory(this.#pointer.home))
      yield* this.#forEach((change) => this.#apply(change))
    } catch (failure) {
      throw yield* this.#turnBack(failure, isCommitted)
    }
  }

  complete(): Task {
    return this.#explained(this.#complete())
  }

  *discard(): Task {
    try {
      yield* forEach([...this.#previous.values()], (previous) => previous.remove())
      // While a committed journal may be on the disk, all that it needs must stay.
      if (this.#state === 'unmarked' || this.#state === 'commit') return

      if (this.#state === 'draft') yield* renameJournal(this.#pointer, 'draft', 'dropped')
      if (this.#state !== 'gone') yield* this.#clearUp()
      yield* forEach(this.#changes, ({ path, lock }) =>
        quietly(withBlocking(this.#blocking, removePointer({ ...this.#pointer, target: path }, lock))),
      )
    } finally {
      this.#cancelCleanUp?.()
    }
  }

  *#describe(change: LockedChange, entries: Entry[]): Task {
    const { path, shadow } = change

    const previous = yield* Previous.keep(change)
    if (previous) this.#previous.set(change, previous)

    const before = yield* look(path)
    const after = shadow ? yield* look(shadow.file.path) : null

    // The journal would take a missing temp file for a removal.
    if (shadow && !after) throw shadowRemoved(path)
    // Recovery would replace the file, because it knows nothing of flags.
    if (before && shadow?.settings.flag === 'wx') throw exists(path)

    entries.push({ path, before, after })
  }

  *#placePointers(group: LockedChange[]): Task {
    const { path, lock } = group[0] as LockedChange
    const text = formatPointer({ ...this.#pointer, target: path }, group)
    const shared = Scratch.beside(path, lock)

    try {
      yield* explaining('write', path, writeRecord(shared, text, this.#syncs))
      yield* forEach(group, (change) => explaining('write', change.path, this.#link(shared, text, change)))
    } finally {
      yield* quietly(shared.remove())
    }
  }

  *#link(shared: Scratch, text: string, change: LockedChange): Task {
    yield* change.lock.verify()

    try {
      yield* fs.link(shared.path, pointerPath(change.path))
    } catch (error) {
      // Without hard links, or where a leftover is in the way, the file gets a pointer of its own.
      if (!hasCode(error, ...NO_LINKS, 'EEXIST')) throw error
      yield* this.#write(change, pointerPath(change.path), text)
    }
  }

  *#writeJournal(entries: Entry[]): Task {
    const { id, home } = this.#pointer
    const others = directoriesOf(entries).filter((directory) => directory !== home)
    const text = formatJournal(home, { id, entries })
    const publicText = formatJournal(home, { id, entries: yield* withoutPrivateHashes(entries, home) })

    yield* this.#write(this.#first, journalPath(this.#pointer, 'draft'), publicText)
    if (text !== publicText)
      yield* this.#write(this.#first, journalPath(this.#pointer, 'private'), text, true)

    // Another filesystem could otherwise keep a staged version through a power cut that loses the draft.
    if (this.#syncs && others.length > 0) yield* syncDirectory(home)
    yield* forEach(others, (directory) => stageAbsence(markerIn(directory), id, 'open'))
  }

  /** Writes a temp file, which a taker of the lock removes, and renames that to `path`. */
  *#write({ path: target, lock }: LockedChange, path: string, text: string, isPrivate = false): Task {
    const file = Scratch.beside(target, lock)

    try {
      yield* writeRecord(file, text, this.#syncs, isPrivate)
      yield* lock.verify()
      yield* file.keepAs(path)
    } finally {
      yield* quietly(file.remove())
    }
  }

  *#stage(change: LockedChange): Task {
    const { path, shadow } = change
    const { id } = this.#pointer
    const previous = this.#previous.get(change)

    if (shadow) yield* shadow.file.keepAs(stagedPath(path, id, 'new'))
    else yield* stageAbsence(path, id, 'new')

    if (previous) yield* previous.file.keepAs(stagedPath(path, id, 'old'))
    else yield* stageAbsence(path, id, 'old')
  }

  /** A directory that `mkdir` made must be found after a power cut, as must all that is in it. */
  *#syncStaged(): Task {
    yield* forEach(directoriesOf(this.#changes), syncDirectory)
    if (this.#first.settings.mkdir)
      yield* forEach(directoriesOf(this.#changes), (each) => syncAncestors(each))
  }

  *#apply({ path, lock, shadow }: LockedChange): Task {
    const { id } = this.#pointer
    // A process that takes a lock over ends the transaction first, unless it is of the release that has no journals.
    yield* lock.verify()

    if (shadow) yield* shadow.publish()
    else yield* explaining('remove', path, remove(path, id))

    // Only a rename has used up the staged name, and a new file may have been linked.
    if (!shadow?.original) yield* discardStaged(path, id, 'new')
  }

  *#complete(): Task {
    // With 'full', the caller has done this.
    if (this.#first.settings.durability === 'file')
      yield* forEach(directoriesOf(this.#changes), syncDirectory)

    const isDone = yield* renameJournal(this.#pointer, 'commit', 'done')
    const outcome = isDone ? undefined : yield* conclude(this.#pointer)
    this.#state = outcome?.state ?? 'done'

    if (this.#state === 'dropped')
      throw new ShadowFileError(
        'ECOMPROMISED',
        this.#first.path,
        'was put back by a process that took its lock.',
      )
    yield* this.#clearUp()
  }

  *#clearUp(): Task {
    const state = this.#state === 'done' ? 'done' : 'dropped'

    yield* this.#forEach(({ path }) => discardBoth(path, this.#pointer.id))
    yield* removeJournal(this.#pointer, state, directoriesOf(this.#changes), this.#syncs)
    this.#state = 'gone'
  }

  /** Makes the files all old, or all new if it is too late for that. Gives the error to throw. */
  *#turnBack(failure: unknown, isCommitted: boolean): Task<unknown> {
    // A lock's own error is shared with its other users, so it must not be marked as committed.
    const cause = yield* diagnose(failure, this.#locks)
    const error = this.#locks.find(({ loss }) => loss === cause)?.lossDuring('a transaction') ?? cause
    let outcome: Outcome | undefined

    try {
      outcome = yield* conclude(this.#pointer, true)
      // Without a journal, another process has ended the transaction. This fails if the directory has gone instead.
      if (!outcome) yield* syncDirectory(this.#pointer.home)
    } catch {
      const advice = 'The next locked call on any of them makes them all old or all new.'
      return addTo(committed(error), `The files could not be put back yet. ${advice}`)
    }

    this.#state = outcome?.state ?? (isCommitted ? 'done' : 'dropped')
    const notes = notesOn(this.#state, outcome)
    return notes.length === 0 ? error : addTo(committed(error), notes.join(' '))
  }

  *#concludeAtExit(): Task {
    // Renames of these may be on their way.
    for (const { shadow } of this.#changes) if (shadow) yield* quietly(shadow.discard())

    if (this.#state === 'commit') {
      const outcome = yield* conclude(this.#pointer)
      this.#state = outcome?.state ?? 'done'
    }
    yield* this.discard()
  }

  get #locks(): HeldLock[] {
    return this.#changes.map(({ lock }) => lock)
  }

  #forEach(work: (change: LockedChange) => Task): Task {
    return forEach(this.#changes, (change) => explaining('write', change.path, work(change)))
  }

  #explained<T>(task: Task<T>): Task<T> {
    return explaining('write', this.#first.path, task)
  }
}

function pointerGroups(changes: LockedChange[]): LockedChange[][] {
  const groups: LockedChange[][] = []
  const latest = new Map<string, LockedChange[]>()

  for (const change of changes) {
    const directory = dirname(change.path)
    const group = latest.get(directory) ?? []

    if (group.length === 0) groups.push(group)
    group.push(change)
    latest.set(directory, group.length < POINTERS_PER_FILE ? group : [])
  }
  return groups
}

/** Anyone can read a journal, and could guess a short secret from its hash. */
function* withoutPrivateHashes(entries: Entry[], home: string): Task<Entry[]> {
  const closed = new Set<string>()

  for (const directory of directoriesOf(entries)) {
    // Whoever can read the journal has already passed through `home` and its ancestors.
    for (let path = directory; !`${home}${nodePath.sep}`.startsWith(path + nodePath.sep); ) {
      const { mode } = yield* fs.stat(path)
      if (!(mode & 0o001)) closed.add(directory)
      if (path === dirname(path)) break
      path = dirname(path)
    }
  }

  return entries.map(({ path, before, after }) => {
    const isReadable = (stamp: Stamp | null): boolean =>
      !stamp || (Number.parseInt(`${stamp.access}`, 8) & 0o004) > 0
    const isPublic = isReadable(before) && isReadable(after) && !closed.has(dirname(path))
    const hide = (stamp: Stamp | null): Stamp | null => stamp && { ...stamp, sha256: undefined }

    return isPublic ? { path, before, after } : { path, before: hide(before), after: hide(after) }
  })
}

/** What to add to the error of a commit that failed. Nothing, if no file has changed. */
function notesOn(state: Outcome['state'], outcome: Outcome | undefined): string[] {
  const conflicts = outcome?.conflicts ?? []
  if (state === 'done')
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
    if (!hasCode(error, ...GONE) || (yield* status(path))) throw error
  }
}
