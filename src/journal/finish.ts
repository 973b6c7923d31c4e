// Carrying out a journal. Every step can be cut off and done again, and two processes can do it at once:
// each change to a target is a rename that uses up a staged name, so it happens at most once.
import nodePath from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { GONE } from '../sys/platform/codes.js'
import { forEach, type Task } from '../sys/task.js'
import type { Entry, Journal, Stamp } from './format.js'
import { type Direction, journalPath, stagedPath, type Version } from './names.js'
import { discardStaged, moveOut } from './staged.js'
import { isSameVersion, stampOf, wouldLoseAccess } from './stamp.js'

/** A file that someone else changed before the journal got to it. */
export interface Conflict {
  path: string
  /** Where the journal's version is, unless that is no file. */
  kept?: string
}

/** An entry, as it reads in one direction. */
export interface Step {
  path: string
  from: Stamp | null
  to: Stamp | null
  wanted: Version
  unwanted: Version
}

export function stepOf({ path, before, after }: Entry, direction: Direction): Step {
  return direction === 'redo'
    ? { path, from: before, to: after, wanted: 'new', unwanted: 'old' }
    : { path, from: after, to: before, wanted: 'old', unwanted: 'new' }
}

export function directoriesOf(files: { path: string }[]): string[] {
  return [...new Set(files.map(({ path }) => nodePath.dirname(path)))]
}

/** Takes every file to its new version or its old one, and removes the journal. */
export function* finish(home: string, { id, entries }: Journal, direction: Direction): Task<Conflict[]> {
  const conflicts: Conflict[] = []

  // The direction must outlast a power cut before anything rests on it.
  yield* syncDirectory(home)

  yield* forEach(entries, function* (entry) {
    const conflict = yield* explaining('recover', entry.path, take(stepOf(entry, direction), id))
    if (conflict) conflicts.push(conflict)
  })
  yield* forEach(directoriesOf(entries), syncDirectory)

  // Durably, as a journal that came back without its pointers would look damaged.
  yield* fs.remove(journalPath(home, id, direction))
  yield* syncDirectory(home)

  return conflicts
}

function* take(step: Step, id: string): Task<Conflict | undefined> {
  // First, so that a rename of it that is still on its way fails.
  yield* discardStaged(step.path, id, step.unwanted)
  const conflict = yield* replaceIfExpected(step, id)
  yield* discardStaged(step.path, id, step.wanted)

  return conflict
}

function* replaceIfExpected({ path, from, to, wanted }: Step, id: string): Task<Conflict | undefined> {
  const staged = stagedPath(path, id, wanted)
  const stats = yield* fs.lstat(staged)
  if (!stats) return yield* conflictIfKept(path, staged)

  const present = yield* stampOf(path)
  if (isSameVersion(present, from) && !wouldLoseAccess(from, present, stats)) {
    const change = to ? fs.rename(staged, path) : moveOut(path, id, wanted)
    yield* unless(GONE, change)
    return undefined
  }

  if (isSameVersion(present, to)) return undefined

  // Another process may have done this step meanwhile, and a later writer made the change. Then nothing is staged.
  if (!to) {
    const isStillStaged = yield* fs.lstat(staged)
    return isStillStaged && { path }
  }

  yield* unless(GONE, fs.rename(staged, keptName(staged)))
  return yield* conflictIfKept(path, staged)
}

/** Whoever kept it may have been cut off before they could say so. */
function* conflictIfKept(path: string, staged: string): Task<Conflict | undefined> {
  const kept = keptName(staged)
  const isKept = yield* fs.lstat(kept)

  return isKept && { path, kept }
}
