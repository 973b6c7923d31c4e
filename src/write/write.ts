// One write to one file, from taking its lock to releasing it.
import nodePath from 'node:path'
import { recover } from '../journal/recover.js'
import type { HeldLock } from '../lock/held-lock.js'
import { Share } from '../lock/share.js'
import { runIn, type Scope } from '../order/scope.js'
import type { Turn } from '../order/turns.js'
import { throwIfAborted } from '../sys/abort.js'
import { afterChange, explaining, isCommitted } from '../sys/errors.js'
import { GONE, hasCode } from '../sys/platform/codes.js'
import { calling, finishing, orUndo, quietly, type Task, together } from '../sys/task.js'
import { Backup } from './backup.js'
import { checkUnchanged } from './original.js'
import type { CommitResult } from './result.js'
import { Shadow } from './shadow.js'
import { makeDirectory, ownLockError, type Target } from './target.js'

/** The commit of one file. An error without `committed: true` means that the target is as it was. */
export function* commit(shadow: Shadow): Task {
  yield* shadow.seal()

  let backup: Backup | undefined
  if (shadow.result.changed) backup = yield* Backup.prepare(shadow)

  try {
    // The checks come after all the slow work, to leave the least time between them and the rename.
    yield* check(shadow, backup?.isLink ?? false)

    if (backup) yield* backup.install()
    if (shadow.result.changed) yield* together(shadow.publish(), shadow.prepareToSettle())
  } catch (error) {
    if (backup && isAsItWas(error, shadow.lock)) yield* backup.takeBack()
    throw error
  } finally {
    if (backup) yield* backup.discard()
  }

  yield* afterChange(shadow.settle())
}

/** Whether, after this failure, the target is sure to stay the version that its new backup holds. */
export function isAsItWas(error: unknown, lock: HeldLock | undefined): boolean {
  const isInDanger = (error as { stagedPath?: string } | undefined)?.stagedPath !== undefined
  return !isCommitted(error) && !isInDanger && !lock?.loss
}

/** Throws if the lock is lost, someone else has changed the file, or the caller has given up. */
export function* check(
  subject: Pick<Shadow, 'path' | 'settings' | 'lock' | 'original'>,
  relinked: boolean,
): Task {
  const { path, settings, lock, original } = subject
  const conflict = settings.detectConflict ? checkUnchanged(path, original, relinked) : undefined

  if (lock || conflict) yield* together(lock?.verify(), conflict)
  throwIfAborted(settings.signal)
}

/** What makes a file's new content. */
export interface Writer {
  /** It reads the present content, through the shadow's `base`. */
  reads?: boolean
  fill(shadow: Shadow, turn?: Turn): Task
}

/** Opens a shadow, has `writer` fill it, and commits; or discards it if that throws. */
export function* write(target: Target, writer: Writer, turn?: Turn): Task<CommitResult> {
  const pending = yield* Write.open(target, writer.reads, turn)

  yield* orUndo(writer.fill(pending.shadow, turn), () => pending.discard())
  yield* pending.commit()
  return pending.shadow.result
}

/** Shadows and their locks. Either call ends them: it removes what is left and releases the locks. */
export interface Pending {
  /** Whether the new content is in place and durable. */
  readonly isSettled: boolean
  commit(): Task
  discard(): Task<unknown>
}

export class Write implements Pending {
  readonly shadow: Shadow
  readonly #share: Share | undefined
  readonly #turn: Turn | undefined
  #isSettled = false

  private constructor(shadow: Shadow, share: Share | undefined, turn: Turn | undefined) {
    this.shadow = shadow
    this.#share = share
    this.#turn = turn
  }

  static *open(target: Target, reads?: boolean, turn?: Turn): Task<Write> {
    const created = yield* makeDirectory(target)
    const share = yield* takeLock(target, turn?.lockDeadline)

    try {
      if (share) yield* prepareUnder(share.lock, target.path)
      const shadow = yield* Shadow.open(target, { lock: share?.lock, reads, created })
      return new Write(shadow, share, turn)
    } catch (error) {
      if (share) yield* quietly(share.release())
      throw error
    }
  }

  get isSettled(): boolean {
    return this.#isSettled
  }

  *commit(): Task {
    const { shadow } = this
    const { onCommit } = shadow.settings

    try {
      yield* commit(shadow)
      this.#isSettled = true
      if (onCommit) yield* announce(onCommit, [shadow], [this.#share, this.#turn?.afterCommit])
    } catch (error) {
      const cause = yield* diagnose(error, [shadow.lock])
      yield* quietly(this.discard())
      throw cause
    }

    yield* afterChange(together(quietly(shadow.discard()), this.#share?.release()))
  }

  /** The shadow goes first: once the lock is free, nobody would fence it off. */
  discard(): Task<unknown> {
    return finishing(this.shadow.discard(), () => together(this.#share?.release()))
  }
}

export function* takeLock({ path, settings, lockPath }: Target, deadline?: number): Task<Share | undefined> {
  if (!lockPath || !settings.lock) return undefined
  if (lockPath === path || (settings.backup && lockPath === path + settings.backup))
    throw ownLockError(lockPath)

  const { signal, mkdir } = settings
  return yield* Share.acquire(lockPath, { signal, mkdir, ...settings.lock, file: path }, deadline)
}

/** Clears away what earlier holders of the lock left of this file. */
export function* prepareUnder(lock: HeldLock, path: string): Task {
  yield* explaining('write', path, lock.cover(nodePath.dirname(path)))
  yield* recover(path, lock)
}

/** Calls `onCommit`, which may take the locks again and write the files again. */
export function announce(
  onCommit: (result: CommitResult) => unknown,
  shadows: Shadow[],
  scopes: (Scope | undefined)[],
): Task {
  function* callAll(): Task {
    for (const { result } of shadows) yield* calling(() => onCommit(result))
  }

  return afterChange(
    runIn(
      scopes.filter((scope) => scope !== undefined),
      callAll(),
    ),
  )
}

/** A shadow that has vanished, or a file that has changed, is most likely the work of whoever took our lock. */
export function* diagnose(error: unknown, locks: (HeldLock | undefined)[]): Task<unknown> {
  if (isCommitted(error) || !hasCode(error, ...GONE, 'ECONFLICT')) return error

  for (const lock of locks) {
    if (lock) yield* quietly(lock.verify())
    if (lock?.loss) return lock.loss
  }
  return error
}
