// Finding the interrupted transaction of a file, ending it, and telling the user what became of it.

import { dirname } from 'node:path'
import type { HeldLock } from '../lock/held-lock.js'
import { inspect } from '../lock/inspect.js'
import { DEFAULT_STALE, type LockOptions, lockSettings } from '../lock/options.js'
import { Share } from '../lock/share.js'
import { wallClock } from '../sys/clock.js'
import { syncDirectory } from '../sys/directory.js'
import { explaining, messageOf, ShadowFileError, unless } from '../sys/errors.js'
import { emitWarning } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import {
  companionPath,
  defaultLockPath,
  isDead,
  isFromHere,
  keptName,
  lockedFileOf,
  parseShadowName,
  type Writer,
} from '../sys/names.js'
import { askAgain, isLocal, realPath, refreshDirectory, refreshEntry, status } from '../sys/paths.js'
import { DENIED } from '../sys/platform/codes.js'
import { finishing, forEach, quietly, type Task, withBlocking } from '../sys/task.js'
import { type Conflict, clearUp, conclude, describeConflict, type Outcome } from './conclude.js'
import { discardBoth, findJournal, loadPointer, NOT_THERE, pointsBack, removePointer } from './files.js'
import { journalPath, markerIn, type Pointer, pointerPath, stagedPath, stuck } from './format.js'
import { directionsFrom, survey } from './survey.js'

/** A transaction that is under way, or was interrupted. */
export interface UnfinishedTransaction {
  /** Whether recovery will give the files their new content. Otherwise they keep, or get back, their old. */
  committed: boolean
  files: string[]
  /** Its journal, or the file's pointer if it has none. */
  journal: string
  /** Why recovery can neither complete nor undo it. Until that is put right, locked calls fail with EJOURNAL. */
  stuck?: string
}

/** Ends the interrupted transaction of `target`, whose lock the caller holds. Gives the warning that it has emitted. */
export function* recover(target: string, lock: HeldLock): Task<string[]> {
  // Making the lock has refreshed its own directory.
  const directory = dirname(target)
  const isBesideLock = directory === dirname(lock.path)
  if (!isBesideLock) yield* refreshDirectory(directory)
  if (!lock.isLocal) yield* askAgain(pointerPath(target))

  const blocking = isBesideLock && lock.isLocal ? 'metadata' : 'none'
  const pointer = yield* withBlocking(blocking, loadPointer(pointerPath(target)))
  return pointer ? yield* explaining('recover', target, end(pointer, lock)) : []
}

/** Whoever takes `FILE.lock` is about to use FILE, or the file that a symlink of that name leads to. */
export function* recoverForLock(lock: HeldLock): Task<string[]> {
  const file = lockedFileOf(lock.path)
  if (!file) return []

  const real = yield* explaining('look up', file, linkedFile(file, lock))
  const warnings = yield* recover(file, lock)
  return real ? [...warnings, ...(yield* recoverUnlocked(real))] : warnings
}

/** For a call that takes no lock, but builds on the file's content. */
export function* recoverUnlocked(target: string, signal?: AbortSignal): Task<string[]> {
  const path = pointerPath(target)
  if (!(yield* isLocal(path))) yield* refreshEntry(path)

  const pointer = yield* loadPointer(path)
  if (!pointer) return []

  const mayBeRunning = yield* mayBeRunningUnderOtherLock(pointer)
  if (!mayBeRunning) return yield* underLock(target, { signal }, (lock) => recover(target, lock))

  const isCommitted = yield* isPastCommit(pointer)
  if (!isCommitted) return []
  throw new ShadowFileError(
    'ELOCKED',
    target,
    'is being replaced by a transaction. Take its lock, or try again.',
  )
}

/** `undefined` if `file` is no symlink, or leads nowhere. */
function* linkedFile(file: string, lock: HeldLock): Task<string | undefined> {
  const stats = yield* withBlocking(
    lock.isLocal ? 'metadata' : 'none',
    unless([...NOT_THERE, ...DENIED], fs.lstat(file)),
  )
  return stats?.isSymbolicLink()
    ? yield* unless([...NOT_THERE, ...DENIED, 'ELOOP'], realPath(file))
    : undefined
}

function* isPastCommit(pointer: Pointer): Task<boolean> {
  const journal = yield* findJournal(pointer)
  return journal !== undefined && ['commit', 'redo', 'undo'].includes(journal.state)
}

/** Holding a file's own lock shows that its transaction was interrupted only if the transaction used that lock. */
export function* mayBeRunningUnderOtherLock(pointer: Pointer, olderThan = Infinity): Task<boolean> {
  const { version, target, lock } = pointer
  if (version > 1 && !lock) return false

  // Version 1 does not name its lock, so only a lock that is in the usual place says anything.
  const seen = yield* quietly(inspect(lock?.path ?? defaultLockPath(target), DEFAULT_STALE))
  if (seen && lock && seen.verdict === 'held') return Number(seen.owner?.since ?? lock.since) === lock.since
  if (seen) return false

  // The lock has been released, or is out of sight. Once the transaction has committed, helping it does no harm.
  const writer = parseShadowName(pointer.writer) as Writer
  const journal = yield* findJournal(pointer)
  const isPreparing = journal ? journal.state === 'draft' : version > 1 && !isFromHere(writer)
  const stats = yield* fs.lstat(pointerPath(target))
  return isPreparing && stats !== undefined && !isDead(writer, wallClock() - stats.mtimeMs, olderThan)
}

/** Runs `work` under a file's own lock. Where that name is taken, as by a Gemfile.lock, the lock's guard serves. */
export function* underLock<T>(
  target: string,
  options: LockOptions,
  work: (lock: HeldLock) => Task<T>,
): Task<T> {
  const path = defaultLockPath(target)
  const settings = lockSettings(path, options)

  const share =
    (yield* unless(['ENOTLOCK'], Share.acquire(path, settings))) ??
    (yield* Share.acquire(companionPath(path, 'guard'), settings))
  return yield* finishing(work(share.lock), () => share.release())
}

function* end(pointer: Pointer, lock: HeldLock): Task<string[]> {
  const outcome = yield* conclude(pointer)
  const warnings = outcome ? [yield* summarise(outcome, pointer.id)] : yield* endWithoutJournal(pointer)

  // Also for a call that has `warnings`, because it may yet fail.
  for (const warning of warnings) emitWarning(warning, { name: 'ShadowFileWarning' })

  const tidying = tidy(pointer, lock, outcome)
  if (!outcome?.conflicts.length) {
    yield* tidying
    return warnings
  }

  // No later call would report the conflict.
  yield* quietly(tidying)
  throw conflictError(outcome)
}

function* tidy(pointer: Pointer, lock: HeldLock, outcome: Outcome | undefined): Task {
  if (outcome) yield* clearUp(pointer, outcome)
  yield* removeTraces(pointer, lock)

  // A pointer beside a file whose lock is busy does no harm, and goes when that file is next locked.
  const others = outcome?.entries.filter(({ path }) => path !== pointer.target) ?? []
  yield* forEach(others, ({ path }) => quietly(tidyIfFree({ ...pointer, target: path })))
}

function* tidyIfFree(pointer: Pointer): Task {
  if (!(yield* pointsBack(pointer.target, pointer))) return

  yield* underLock(pointer.target, { timeout: 0 }, function* (lock) {
    if (yield* pointsBack(pointer.target, pointer)) yield* removeTraces(pointer, lock)
  })
}

function* removeTraces(pointer: Pointer, lock: HeldLock): Task {
  yield* discardBoth(pointer.target, pointer.id)
  // Another user's removal of the target leaves it under this name.
  yield* fs.remove(stagedPath(pointer.target, pointer.id, 'out'))
  yield* removePointer(pointer, lock)
}

function* endWithoutJournal(pointer: Pointer): Task<string[]> {
  const { target, id, home } = pointer
  const verdict = yield* judgeMissingJournal(pointer)
  if (verdict === 'hidden') throw stuck(pointerPath(target), hiddenJournal(pointer))

  // Whoever removed the journal may have been cut off before their fsync.
  yield* unless(NOT_THERE, syncDirectory(home))
  if (verdict === 'over') return []
  if (verdict === 'uncommitted') return [dropped([target])]

  const kept: string[] = []
  for (const staged of [stagedPath(target, id, 'new'), stagedPath(target, id, 'old')]) {
    const stats = yield* fs.lstat(staged)
    if (!stats?.isFile()) continue

    yield* fs.rename(staged, keptName(staged))
    kept.push(keptName(staged))
  }
  yield* fs.remove(journalPath(pointer, 'private'))

  const warning = `Recovery dropped an interrupted transaction on '${target}', because its journal is gone.`
  return [`${warning} Its files were left as they are, and may not match.${keptIn(kept)}`]
}

/** A journal is written before the first staged version, and removed after the last. */
function* judgeMissingJournal(pointer: Pointer): Task<'over' | 'uncommitted' | 'removed' | 'hidden'> {
  const { version, id, target, home, writer, mounted } = pointer
  const directory = dirname(target)
  yield* refreshDirectory(directory)

  const hasNew = yield* status(stagedPath(target, id, 'new'))
  const hasOld = yield* status(stagedPath(target, id, 'old'))
  const isOpen = yield* fs.lstat(stagedPath(markerIn(directory), id, 'open'))
  if (!hasNew && !hasOld && !isOpen) return 'over'
  if (version > 1) return home === directory ? 'removed' : 'hidden'

  // In version 1, taking over a lock removes the draft. The draft's name shows which file should be in `home`.
  const first = writer.slice(1, writer.lastIndexOf('.v1-'))
  const names = yield* unless(NOT_THERE, fs.readdir(home))
  const seesFirst = names?.some((name) => name.startsWith(first) || name.startsWith(`.${first}`))
  if (!names || (mounted && !seesFirst)) return 'hidden'

  const isOneDevice = (yield* fs.stat(home)).dev === (yield* fs.stat(directory)).dev
  if (seesFirst && isOneDevice) return hasNew ? 'uncommitted' : 'over'
  return seesFirst || (isOneDevice && hasNew) ? 'removed' : 'hidden'
}

function hiddenJournal({ home }: Pointer): string {
  return `points to a journal that is not in '${home}'. That directory may be missing, not mounted, or outside this container`
}

function* summarise({ state, entries, conflicts, overtaken }: Outcome, id: string): Task<string> {
  const paths = entries.map(({ path }) => path)
  const since = overtaken.length > 0 ? ` Someone else has since changed ${listOf(overtaken)}.` : ''
  if (state === 'done') return `Recovery completed an interrupted transaction on ${listOf(paths)}.${since}`

  const kept: string[] = []
  for (const name of paths.map((path) => keptName(stagedPath(path, id, 'new'))))
    if (yield* quietly(fs.lstat(name))) kept.push(name)
  const changed = conflicts.map(({ path }) => path)
  const but = changed.length > 0 ? ` But someone else's version of ${listOf(changed)} may build on them.` : ''
  return dropped(paths) + but + since + keptIn(kept)
}

function dropped(paths: string[]): string {
  return `Recovery dropped an interrupted transaction on ${listOf(paths)}: none of its changes is in place.`
}

function keptIn(paths: string[]): string {
  return paths.length > 0 ? ` Its versions are kept in ${listOf(paths)}.` : ''
}

function listOf(paths: string[]): string {
  const named = paths.slice(0, 5).map((path) => `'${path}'`)
  return named.join(', ') + (paths.length > named.length ? ` and ${paths.length - named.length} more` : '')
}

function conflictError({ state, conflicts }: Outcome): ShadowFileError {
  const { path, kept } = conflicts[0] as Conflict
  const problem = [
    'was changed by someone else while a transaction on it was unfinished, and their version was kept.',
    ...conflicts.map(state === 'done' ? describeConflict : describeNotPutBack),
    state === 'done' ? 'The rest of the transaction is done.' : 'The rest of the transaction was undone.',
    'This call did nothing else, and can be made again.',
  ]

  const error = new ShadowFileError('ECONFLICT', path, problem.join(' '))
  return Object.assign(error, kept && state === 'done' && { stagedPath: kept })
}

function describeNotPutBack({ path, kept }: Conflict): string {
  return kept ? `The old content of '${path}' is in '${kept}'.` : `'${path}' did not exist before it.`
}

/** Says what recovery would do, by the same survey, and changes nothing. */
export function* describeTransaction(target: string): Task<UnfinishedTransaction | undefined> {
  yield* refreshDirectory(dirname(target))
  const pointer = yield* loadPointer(pointerPath(target))
  if (!pointer) return undefined

  const found = yield* findJournal(pointer)
  if (!found) {
    const verdict = yield* judgeMissingJournal(pointer)
    const known = { committed: false, files: [target], journal: pointerPath(target) }
    if (verdict === 'hidden') return { ...known, stuck: `'${known.journal}' ${hiddenJournal(pointer)}` }
    return verdict === 'over' ? undefined : known
  }

  const { state, entries } = found
  const known = { files: entries.map(({ path }) => path), journal: journalPath(pointer, state) }
  if (state === 'draft' || state === 'done' || state === 'dropped')
    return { committed: state === 'done', ...known }

  let problem: string
  try {
    const plan = yield* survey(pointer, entries, directionsFrom(state))
    if (typeof plan !== 'string') return { committed: plan.direction === 'redo', ...known }
    problem = plan
  } catch (error) {
    problem = messageOf(error)
  }

  // A survey also fails if the transaction ends during it.
  const now = yield* findJournal(pointer)
  if (now?.state !== state) return yield* describeTransaction(target)
  return { committed: state !== 'undo', ...known, stuck: problem }
}

/** The transaction of FILE for the path `FILE.lock`, also where FILE is a symlink. */
export function* transactionOfLock(lockPath: string): Task<UnfinishedTransaction | undefined> {
  const file = lockedFileOf(lockPath)
  const real = file && (yield* unless([...NOT_THERE, ...DENIED, 'ELOOP'], realPath(file)))

  return real ? yield* describeTransaction(real) : undefined
}
