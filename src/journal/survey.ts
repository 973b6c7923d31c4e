// The first two steps of recovery, which change nothing: look at every file, then choose one direction for all.

import type { Stats } from 'node:fs'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { refreshDirectory, status } from '../sys/paths.js'
import { BUSY_AT_OPEN, DENIED, GONE } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import { forEach, type Task } from '../sys/task.js'
import { loadJournal, pointsBack } from './files.js'
import {
  type Direction,
  directoriesOf,
  type Entry,
  type Pointer,
  type Stamp,
  type State,
  stagedPath,
  type Version,
} from './format.js'

/** What one direction means for one file. */
export interface Step {
  path: string
  /**
   * - 'none': the file has the wanted version.
   * - 'replace' and 'remove': it has the other version.
   * - 'conflict': someone else changed it before it got the wanted version.
   * - 'overtaken': someone else changed it after that.
   */
  action: 'none' | 'replace' | 'remove' | 'conflict' | 'overtaken'
  wanted: Version
  isStaged: boolean
}

export interface Plan {
  direction: Direction
  steps: Step[]
}

/** The directions that a committed journal allows, the preferred one first. */
export function directionsFrom(state: State): Direction[] {
  return state === 'undo' ? ['undo'] : ['redo', 'undo']
}

/** Chooses the first of `directions` that every file can take, or says why there is none. */
export function* survey(pointer: Pointer, listed: Entry[], directions: Direction[]): Task<Plan | string> {
  const withAllHashes = yield* unless(DENIED, loadJournal(pointer, 'private'))
  const entries = withAllHashes?.entries ?? listed
  const problems = new Set<string>()
  yield* forEach(directoriesOf(entries), refreshDirectory)

  for (const direction of directions) {
    const steps: (Step | string)[] = []
    yield* forEach([...entries.entries()], function* ([index, entry]) {
      steps[index] = yield* assess(entry, pointer, direction)
    })

    const problem = steps.find((step) => typeof step === 'string')
    if (!problem) return { direction, steps: steps as Step[] }
    problems.add(problem)
  }

  return [...problems].join(', and ')
}

/** Gives the file's step, or says why it cannot go in this direction. */
function* assess(
  { path, before, after }: Entry,
  pointer: Pointer,
  direction: Direction,
): Task<Step | string> {
  // Without its pointer, a missing or unchanged file may only be a sign that its directory is hidden.
  const isPartOfIt = yield* pointsBack(path, pointer)
  if (!isPartOfIt)
    return `'${path}' does not point back to the journal: its directory may be missing or not mounted`

  const wanted = direction === 'redo' ? 'new' : 'old'
  const [from, to] = direction === 'redo' ? [before, after] : [after, before]
  const source = stagedPath(path, pointer.id, wanted)

  // The target is looked at second, because another process may be renaming the staged file onto it.
  const staged = yield* look(source)
  const present = yield* look(path)
  const step = (action: Step['action']): Step => ({ path, action, wanted, isStaged: staged !== null })

  const [hasFrom, hasTo] = [isVersion(present, from), isVersion(present, to)]
  const keepsAccess = !wouldLoseAccess(from, present, staged)
  const isWhole = staged !== null && to !== null && isVersion(staged, to) !== false

  // If both versions have one content, they can still differ in mode. Undo leaves a file that was never replaced.
  if (hasTo && hasFrom && isWhole && keepsAccess && (direction === 'redo' || !isUntouched(present, to)))
    return step('replace')
  if (hasTo) return step('none')

  if (hasFrom && keepsAccess) {
    if (!to) return staged && !staged.isOther ? `'${source}' is damaged` : step('remove')
    return isWhole ? step('replace') : `'${source}' is ${staged ? 'damaged' : 'missing'}`
  }

  // Version 1 has no hash of a private or large file, and takes a new mtime for a change.
  if (pointer.version > 1 && (hasFrom === undefined || hasTo === undefined))
    return `'${path}' has a new mtime, and only the user who made the transaction can compare its content`

  // The process that kept our version may have been cut off before it could report the conflict.
  const isConflict = staged !== null || (yield* fs.lstat(keptName(source)))
  return step(isConflict ? 'conflict' : 'overtaken')
}

/** `isOther` is set for anything but a regular file. */
type Seen = Stamp & { isOther?: true }

/** `null` if nothing is there. A file that this user cannot read has no hash. */
export function* look(path: string): Task<Seen | null> {
  const stats = yield* status(path)
  if (!stats) return null

  const { size, mtimeMs: mtime, ino } = stats
  const seen: Seen = { size, mtime, ino, access: accessOf(stats) }
  if (!stats.isFile()) return { ...seen, isOther: true }

  const hashing = fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, (fd) => fs.sha256(fd, 0, size))
  seen.sha256 = yield* unless([...GONE, ...DENIED, ...BUSY_AT_OPEN], hashing)
  return seen
}

function accessOf({ mode, uid, gid }: Stats): string {
  return `${(mode & 0o7777).toString(8)} ${uid}:${gid}`
}

/** Compares by content. Without a hash on both sides, the same size and mtime mean yes, and a new mtime `undefined`. */
function isVersion(seen: Seen | null, stamp: Stamp | null): boolean | undefined {
  if (!seen || !stamp) return seen === stamp
  if (seen.isOther || seen.size !== stamp.size) return false
  if (seen.sha256 && stamp.sha256) return seen.sha256 === stamp.sha256

  return seen.mtime === stamp.mtime || undefined
}

function isUntouched(seen: Seen | null, stamp: Stamp): boolean {
  return seen?.mtime === stamp.mtime && seen.ino === (stamp.ino ?? seen.ino)
}

/** Whether a rename would undo someone's chmod or chown. A recursive one has reached the staged file too. */
function wouldLoseAccess(recorded: Stamp | null, present: Seen | null, staged: Seen | null): boolean {
  if (!recorded?.access || !present?.access || present.ino !== recorded.ino || !staged || staged.isOther)
    return false

  const [was, now, next] = [recorded, present, staged].map(({ access = '' }) => access.split(/[ :]/))
  return now?.some((part, index) => part !== was?.[index] && part !== next?.[index]) === true
}
