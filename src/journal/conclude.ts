// The third step of recovery: take every file in the direction that the survey chose, and then clear up.
//
//   draft -> commit -> done           the owner commits, and renames every file
//   commit -> redo -> done            another process does the renames
//   commit, redo -> undo -> dropped   the owner failed, or the files cannot all be made new
//   draft -> dropped                  the owner never committed
//
// Every step can be cut off and done again, and several processes can do it at once, the owner included: each change
// to a target is a rename that uses up a staged name, so it happens at most once.

import { dirname, join } from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { explaining, messageOf, ShadowFileError, succeeds, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { protectedFor, refreshDirectory } from '../sys/paths.js'
import { DENIED, GONE, hasCode, MOUNT_POINT, NO_LINKS, NO_ROOM } from '../sys/platform/codes.js'
import { effectiveUser } from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { finishing, forEach, type Task } from '../sys/task.js'
import {
  discardBoth,
  discardStaged,
  findJournal,
  loadJournal,
  moveOut,
  NOT_THERE,
  pointsBack,
  renameJournal,
  stageAbsence,
} from './files.js'
import {
  type Direction,
  directoriesOf,
  type Entry,
  journalPath,
  markerIn,
  type Pointer,
  type State,
  stagedPath,
  stuck,
} from './format.js'
import { directionsFrom, type Plan, type Step, survey } from './survey.js'

/** A file that someone else changed before the transaction got to it. */
export interface Conflict {
  path: string
  /** Where the transaction's version is, unless that is no file. */
  kept?: string
}

export interface Outcome {
  state: 'done' | 'dropped'
  entries: Entry[]
  conflicts: Conflict[]
  /** The files that someone else changed after they had got their version. */
  overtaken: string[]
}

/**
 * Makes the files all new or all old, and gives the journal its last name. `undefined` if there is no journal.
 * `turnsBack` is for an owner whose commit has failed: it prefers the old versions, and has no use for the new.
 */
export function* conclude(pointer: Pointer, turnsBack = false): Task<Outcome | undefined> {
  /** Why a rename of a new version failed for good. */
  let refusal: string | undefined
  /** An undo can only end in one way, also if another process finishes it. */
  let undone: Outcome | undefined

  // Each pass either ends, or follows a rename of the journal, which has only a few names.
  for (let journal = yield* findJournal(pointer); journal; journal = yield* findJournal(pointer)) {
    const { state, entries } = journal
    const ended = (last: Outcome['state']): Outcome => ({
      state: last,
      entries,
      conflicts: [],
      overtaken: [],
    })
    if (state === 'done' || state === 'dropped') return ended(state)

    if (state === 'draft') {
      const isDropped = yield* renameJournal(pointer, 'draft', 'dropped')
      if (isDropped) return ended('dropped')
      continue
    }

    const directions: Direction[] = refusal ? ['undo'] : directionsFrom(state)
    if (turnsBack && state === 'commit') directions.reverse()

    const plan = yield* survey(pointer, entries, directions)
    if (typeof plan === 'string') {
      yield* throwIfStillThere(pointer, state, refusal ? `${refusal}, and ${plan}` : plan)
      continue
    }

    yield* forEach(directoriesOf(entries), checkWritable)
    yield* forEach(plan.steps, (step) => checkSticky(step, pointer.id))
    if (plan.direction === 'undo' && state !== 'undo' && !turnsBack)
      yield* forEach(plan.steps, (step) => keepNewVersion(step, pointer.id))
    if (plan.direction !== state && !(yield* renameJournal(pointer, state, plan.direction))) continue
    if (plan.direction === 'undo') undone = ended('dropped')

    try {
      const outcome = yield* carryOut(pointer, entries, plan)
      if (outcome) return outcome
    } catch (error) {
      if (plan.direction === 'undo' || !hasCode(error, ...MOUNT_POINT)) throw error
      refusal = messageOf(error)
    }
  }

  return undone
}

/** A survey also fails if another process ends the transaction during it. */
function* throwIfStillThere(pointer: Pointer, state: State, problem: string): Task {
  yield* refreshDirectory(pointer.home)
  const isThere = yield* loadJournal(pointer, state)

  if (isThere) throw stuck(journalPath(pointer, state), `can be neither completed nor undone: ${problem}`)
}

/** Finds a read-only mount, or a directory that is closed to this user, before the first file is changed. */
function checkWritable(directory: string): Task<unknown> {
  const probe = Scratch.beside(join(directory, 'probe'))
  const probing = finishing(probe.create(0o600), () => probe.remove())

  return explaining('recover the files in', directory, unless([...NO_ROOM, ...GONE], probing))
}

/** In a sticky directory, being able to create a file does not show that another user's can be renamed. */
function* checkSticky({ path, action, wanted }: Step, id: string): Task {
  if (action === 'none' || action === 'overtaken') return

  for (const name of [path, stagedPath(path, id, wanted)]) {
    const uid = yield* protectedFor(name, effectiveUser())
    const problem = `has an interrupted transaction that only uid ${uid} may recover.`
    if (uid !== undefined) throw new ShadowFileError('EACCES', path, problem)
  }
}

/** The new versions of a committed transaction may be the only copies, so they outlast its undo. */
function* keepNewVersion({ path, action }: Step, id: string): Task {
  const staged = stagedPath(path, id, 'new')
  const source = action === 'replace' || action === 'remove' ? path : staged
  const stats = yield* fs.lstat(source)
  if (!stats?.isFile()) return

  try {
    yield* unless([...GONE, 'EEXIST'], fs.link(source, keptName(staged)))
  } catch (error) {
    if (!hasCode(error, ...NO_LINKS)) throw error
    yield* unless(GONE, fs.copyFile(source, keptName(staged), 0))
  }
}

/** `undefined` if another process has renamed the journal meanwhile. */
function* carryOut(pointer: Pointer, entries: Entry[], chosen: Plan): Task<Outcome | undefined> {
  const { direction } = chosen
  let plan: Plan | string = chosen

  // The direction must outlast a power cut before anything rests on it.
  yield* syncDirectory(pointer.home)

  if (direction === 'undo') {
    // A paused process may yet rename a new version. Only without those do the files hold still for a survey.
    yield* forEach(entries, ({ path }) => explaining('recover', path, discardStaged(path, pointer.id, 'new')))
    plan = yield* survey(pointer, entries, ['undo'])
  }
  if (typeof plan === 'string') return undefined

  const conflicts: Conflict[] = []
  yield* forEach(plan.steps, function* (step) {
    const conflict = yield* explaining('recover', step.path, take(step, pointer, direction))
    if (conflict) conflicts.push(conflict)
  })
  yield* forEach(directoriesOf(entries), syncDirectory)

  const state = direction === 'redo' ? 'done' : 'dropped'
  const overtaken = plan.steps.filter(({ action }) => action === 'overtaken').map(({ path }) => path)
  const isEnded = yield* renameJournal(pointer, direction, state)
  return isEnded ? { state, entries, conflicts, overtaken } : undefined
}

/** A staged name that is gone has been used by another process. */
function* take(step: Step, pointer: Pointer, direction: Direction): Task<Conflict | undefined> {
  const { path, action, wanted } = step
  const staged = stagedPath(path, pointer.id, wanted)

  if (action === 'replace') yield* unless(GONE, fs.rename(staged, path))
  if (action === 'remove') yield* remove(step, pointer, direction)
  if (action !== 'conflict') return undefined

  const stats = yield* fs.lstat(staged)
  if (stats?.isDirectory()) return { path }

  const kept = keptName(staged)
  yield* unless(GONE, fs.rename(staged, kept))
  const isKept = yield* fs.lstat(kept)
  return isKept && { path, kept }
}

function* remove({ path, wanted, isStaged }: Step, pointer: Pointer, direction: Direction): Task {
  // Some ways of copying leave out empty directories. A new one counts only if the transaction has not ended by then.
  if (!isStaged) yield* stageAbsence(path, pointer.id, wanted)
  const isCurrent = isStaged || (yield* findJournal(pointer))?.state === direction

  if (isCurrent) yield* unless(GONE, moveOut(path, pointer.id, wanted))
  yield* discardStaged(path, pointer.id, wanted)
}

/** Removes the staged versions of a transaction that is over. The journal stays if some of them are out of reach. */
export function* clearUp(pointer: Pointer, { state, entries }: Outcome): Task {
  const reached = new Set([pointer.home])
  let isDenied = false

  function* clear(path: string): Task {
    const isPartOfIt = yield* pointsBack(path, pointer)
    if (isPartOfIt) yield* discardBoth(path, pointer.id)
    if (isPartOfIt || (yield* unless(NOT_THERE, fs.lstat(path)))) reached.add(dirname(path))
  }

  yield* forEach(entries, function* ({ path }) {
    const isClear = yield* succeeds([...DENIED, 'EROFS', 'EJOURNAL'], clear(path))
    if (!isClear) isDenied = true
  })

  // In version 1 a draft comes before its pointers, so it can list files that never got one.
  const areAllReached = pointer.version === 1 || directoriesOf(entries).every((each) => reached.has(each))
  if (areAllReached && !isDenied)
    yield* unless([...DENIED, 'EROFS'], removeJournal(pointer, state, [...reached], true))
  else yield* syncDirectory(pointer.home)
}

/** The staged versions in `directories` have been removed. The pointers may go after this. */
export function* removeJournal(pointer: Pointer, state: State, directories: string[], syncs: boolean): Task {
  // A staged version that came back after a power cut, without its journal, would be stuck.
  const others = directories.filter((directory) => directory !== pointer.home)
  yield* forEach(others, (directory) => discardStaged(markerIn(directory), pointer.id, 'open'))
  if (syncs) yield* forEach(others, (directory) => unless(GONE, syncDirectory(directory)))

  yield* fs.remove(journalPath(pointer, 'private'))
  yield* fs.remove(journalPath(pointer, state))

  // So would a journal that came back without its pointers.
  if (syncs) yield* syncDirectory(pointer.home)
}

export function describeConflict({ path, kept }: Conflict): string {
  return kept
    ? `The transaction's version of '${path}' is in '${kept}'.`
    : `The transaction was to remove '${path}'.`
}
