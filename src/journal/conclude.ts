// Deciding a transaction's fate, against its owner too if that still runs. Each decision uses up one of the
// journal's names, so it has one winner:
//
//   draft  -> commit  the owner commits       draft  -> gone  anyone drops it
//   commit -> undo    the owner turns back    commit -> redo  anyone takes over
import nodePath from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { refreshDirectory } from '../sys/name-cache.js'
import { GONE, hasCode } from '../sys/platform/codes.js'
import { renameToNewName } from '../sys/scratch.js'
import type { Task } from '../sys/task.js'
import { type Conflict, finish } from './finish.js'
import { type Journal, type Pointer, unusable } from './format.js'
import { loadJournal, NOT_THERE } from './load.js'
import { type Direction, journalPath, pointerPath, stagedPath } from './names.js'
import { isMountPoint } from './pointer.js'
import { loadVetted } from './vet.js'

/** What became of a transaction. */
export interface Outcome {
  /** Its files, if its journal was still there to list them. */
  paths: string[]
  conflicts: Conflict[]
}

/** Leaves the files all old or all new, and no journal. It looks for that under its names in their order. */
export function* conclude(pointer: Pointer): Task<Outcome> {
  const { home, id } = pointer
  yield* refreshDirectory(home)

  const dropped = yield* dropDraft(pointer)
  if (dropped) return { paths: pathsOf(dropped), conflicts: [] }

  const claimed = yield* claim(pointer)
  if (claimed) return yield* carryOut(home, claimed, 'redo')

  for (const direction of ['redo', 'undo'] as const) {
    const journal = yield* loadVetted(journalPath(home, id, direction), pointer, direction)
    if (journal) return yield* carryOut(home, journal, direction)
  }

  yield* confirmNoJournal(pointer)
  return { paths: [], conflicts: [] }
}

/** Renames a committed journal. False if it is not there, as when the other direction was chosen first. */
export function* decide(home: string, id: string, direction: Direction): Task<boolean> {
  try {
    yield* renameToNewName(journalPath(home, id, 'commit'), journalPath(home, id, direction))
    return true
  } catch (error) {
    if (!hasCode(error, ...GONE)) throw error

    yield* refreshDirectory(home)
    return false
  }
}

function* dropDraft(pointer: Pointer): Task<Journal | undefined> {
  const path = nodePath.join(pointer.home, pointer.draft)
  const draft = yield* loadJournal(path, pointer)
  if (!draft) return undefined

  const isDropped = yield* fs.remove(path)
  return isDropped ? draft : undefined
}

function* claim(pointer: Pointer): Task<Journal | undefined> {
  const { home, id } = pointer
  const journal = yield* loadVetted(journalPath(home, id, 'commit'), pointer, 'redo')
  if (!journal) return undefined

  const isClaimed = yield* decide(home, id, 'redo')
  return isClaimed ? journal : undefined
}

function* carryOut(home: string, journal: Journal, direction: Direction): Task<Outcome> {
  const conflicts = yield* finish(home, journal, direction)
  return { paths: pathsOf(journal), conflicts }
}

function pathsOf({ entries }: Journal): string[] {
  return entries.map(({ path }) => path)
}

/** Only a journal that is known to be absent, and to stay so, lets the staged versions go. */
function* confirmNoJournal({ target, id, home, mounted }: Pointer): Task {
  const stats = yield* unless(NOT_THERE, fs.stat(home))
  let isThere = stats?.isDirectory()
  if (isThere && mounted) isThere = yield* isMountPoint(home)

  if (isThere) {
    // Whoever removed the journal may have been cut off before their fsync.
    yield* unless(GONE, syncDirectory(home))
    return
  }

  for (const version of ['new', 'old'] as const) {
    const isStaged = yield* fs.lstat(stagedPath(target, id, version))
    if (isStaged)
      throw unusable(pointerPath(target), `points to a journal in '${home}', which is missing or not mounted`)
  }
}
