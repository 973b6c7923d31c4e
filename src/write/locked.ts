// What a write does before it looks at its files: it takes their locks and recovers their transactions.

import { basename, dirname, join } from 'node:path'
import { recover, recoverUnlocked } from '../journal/recover.js'
import type { HeldLock } from '../lock/held-lock.js'
import { Share, stillLocked } from '../lock/share.js'
import type { Turn } from '../order/queue.js'
import { nestable } from '../order/scope.js'
import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { fold, shadowName } from '../sys/names.js'
import { probing, Scratch } from '../sys/scratch.js'
import type { Task } from '../sys/task.js'
import type { CommitResult } from './result.js'
import { ownLockError, type Target } from './target.js'
import { type Job, runJob, type Write } from './write.js'

export function* lockAndRecover({ targets, turn, shares, warnings }: Write<HeldLock>): Task {
  // One fixed order, so that two callers cannot each hold the lock that the other waits for.
  for (const target of [...targets].sort((a, b) => ((a.lockPath ?? '') < (b.lockPath ?? '') ? -1 : 1))) {
    const { path, settings, lockPath } = target
    if (!lockPath || !settings.lock || shares.has(lockPath)) continue
    if ([path, path + (settings.backup ?? '')].includes(lockPath)) throw ownLockError(lockPath)

    if (turn) yield* checkInTime(target, turn)
    const { signal = settings.signal, mkdir = settings.mkdir } = settings.lock
    const lock = { ...settings.lock, signal, mkdir, file: path }
    shares.set(lockPath, yield* Share.acquire(lockPath, lock, turn?.lockDeadline))
  }

  for (const { path, settings, lockPath } of targets) {
    const lock = shares.get(lockPath)?.lock
    if (lock) yield* explaining('write', path, lock.cover(dirname(path)))
    warnings.push(...(yield* lock ? recover(path, lock) : recoverUnlocked(path, settings.signal)))
  }
}

export function* lockAndRecoverSeveral(write: Write<HeldLock>): Task {
  yield* checkDistinct(write.targets)
  yield* lockAndRecover(write)
}

/** Throws ELOCKED if the lock's timeout ran out in the file's queue. */
export function* checkInTime({ lockPath, settings }: Target, turn: Turn): Task {
  if (turn.hasTimedOut && lockPath && settings.lock) throw yield* stillLocked(lockPath, settings.lock)
}

/** Makes a public call that edits a file. An error from `describe` rejects the promise. */
export function editInOrder(describe: () => Job): Promise<CommitResult> {
  return nestable(async (call) => await runJob(describe(), lockAndRecover, call))
}

/** Two names for one file would lose one of the two versions. */
function* checkDistinct(targets: Target[]): Task {
  const files = targets.flatMap(({ path, settings }) =>
    settings.backup ? [path, path + settings.backup] : [path],
  )
  const locks = new Set(targets.flatMap(({ lockPath }) => lockPath ?? []))
  const seen = new Map<string, string[]>()

  for (const [index, path] of [...files, ...locks].entries()) {
    const similar = seen.get(fold(path)) ?? []
    seen.set(fold(path), [...similar, path])

    for (const other of similar) {
      const isSame = yield* explaining('write', path, areOneName(path, other))
      if (!isSame) continue

      if (index >= files.length) throw ownLockError(path)
      throw new ShadowFileError(
        'EINVAL',
        path,
        `is given twice as a file to write${other === path ? '' : `, also as '${other}'`}.`,
      )
    }
  }
}

/** For paths that differ only in case or Unicode form. The files may not exist yet, so a new one is the test. */
function* areOneName(a: string, b: string): Task<boolean> {
  if (a === b) return true

  const [nameA, nameB] = [basename(a), basename(b)]
  const differsInCase = nameA.normalize() !== nameB.normalize()
  const differsInForm = nameA.toLowerCase() !== nameB.toLowerCase()

  const [stem, otherStem] = differsInForm ? ['a\u00e9', 'ae\u0301'] : ['a', 'a']
  const name = shadowName(stem)
  const otherName = name.replace(stem, differsInCase ? otherStem.replace('a', 'A') : otherStem)

  const probe = new Scratch(join(dirname(a), name))
  const found = yield* probing(probe, () => fs.lstat(join(dirname(b), otherName)))
  return found !== undefined
}
