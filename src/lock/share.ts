// Sharing a lock within one thread: callers get it in call order, and may take it again inside their callbacks.

import { dirname } from 'node:path'
import { handles, Turn } from '../order/queue.js'
import { enclosing, type Hold, type Scope } from '../order/scope.js'
import { now } from '../sys/clock.js'
import { addTo, explain, explaining, ShadowFileError, spell } from '../sys/errors.js'
import { abandonWorkUnder, isExiting } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { fold } from '../sys/names.js'
import { hasCode, NO_ROOM } from '../sys/platform/codes.js'
import { isSameFile } from '../sys/platform/files.js'
import { orUndo, quietly, step, type Task } from '../sys/task.js'
import type { HeldLock } from './held-lock.js'
import { inspect } from './inspect.js'
import type { LockSettings } from './options.js'
import { deadlock, locked, waitForLock } from './wait.js'

const held = new Map<string, HeldLock>()

/** One caller's share in a held lock. The lock is released with its last share. */
export class Share implements Hold {
  readonly lock: HeldLock
  readonly #shares: Set<unknown>
  readonly #turn: Turn | undefined

  private constructor(lock: HeldLock, shares: Set<unknown>, turn?: Turn) {
    this.lock = lock
    this.#shares = shares.add(this)
    this.#turn = turn
  }

  /** `path` has its directories resolved. `deadline` is for a caller who has been waiting already. */
  static *acquire(path: string, settings: LockSettings, deadline = now() + settings.timeout): Task<Share> {
    const abandoned = isExiting() ? held.get(path) : undefined
    if (abandoned && !abandoned.isReleasing) {
      // The holder will never run again, so an exit handler may use its lock. The exit releases it.
      abandonWorkUnder(abandoned)
      return new Share(abandoned, new Set(['exit']))
    }

    const scopes = settings.reentrant === false ? [] : enclosing()
    const outer = yield* findShare(scopes, path, settings)
    if (outer?.lock.loss) throw outer.lock.loss

    const { signal } = settings
    if (outer) {
      const share = new Share(
        outer.lock,
        outer.#shares,
        new Turn({ key: outer.key, signal, scopes, deadline }),
      )
      yield* orUndo(share.#waitForSiblings(settings), () => share.release())
      return share
    }

    const turn = new Turn({ key: path, signal, scopes: [], deadline })
    try {
      // A blocking caller cannot wait in the queue. It goes to the disk, and learns there if that would deadlock.
      yield* step(
        () => {},
        () => turn.wait(),
      )
      if (turn.hasTimedOut) throw yield* stillLocked(path, settings)

      return new Share(yield* takeFromDisk(path, settings, deadline), new Set(), turn)
    } catch (error) {
      turn.leave()
      throw error
    }
  }

  get key(): string {
    return this.lock.path
  }

  get isHeld(): boolean {
    return this.#shares.has(this)
  }

  /** Notes that the share goes to the user as a handle, and not to a callback. */
  lendOut(): this {
    handles.add(this)
    return this
  }

  *release(): Task {
    if (!this.#shares.delete(this)) return
    handles.delete(this)

    const isLast = this.#shares.size === 0
    try {
      if (isLast) yield* this.lock.release()
    } finally {
      if (isLast && held.get(this.key) === this.lock) held.delete(this.key)
      this.#turn?.leave()
    }
  }

  *#waitForSiblings(settings: LockSettings): Task {
    const { path, owner } = this.lock
    const turn = this.#turn as Turn
    const refuseToWait = (): void => {
      if (!turn.isFirst) throw deadlock(path, owner, settings)
    }

    yield* step(refuseToWait, () => turn.wait())
    if (turn.hasTimedOut) throw locked(path, owner, settings)
  }
}

/** The error for a wait that ran out within this thread. */
export function* stillLocked(path: string, settings: LockSettings): Task<Error> {
  const holder = held.get(path) ?? (yield* quietly(inspect(path, settings.stale)))
  const error = locked(path, holder?.owner, settings)

  if (!enclosing().some((scope) => scope.has(path))) return error
  return addTo(error, 'This call was made inside a callback that holds the lock: do not await it there.')
}

/** The share in this lock that a callback around the running code holds. */
function* findShare(scopes: Scope[], path: string, { file }: LockSettings): Task<Share | undefined> {
  for (const scope of scopes) {
    const taken = scope.kind === 'transaction' && [path, file].find((each) => scope.has(each))
    const problem = 'belongs to the transaction that this call is inside. Make the call on `tx`.'
    if (taken) throw new ShadowFileError('EDEADLK', taken, problem)
    if (scope.kind !== 'holder') continue

    for (const hold of scope.holds.values())
      if (hold instanceof Share && (yield* isAt(hold.lock, path)) && scope.has(hold.key)) return hold
  }
  return undefined
}

/** Only the filesystem knows whether two spellings are one name. */
function* isAt(lock: HeldLock, path: string): Task<boolean> {
  if (lock.path === path) return true
  if (fold(lock.path) !== fold(path)) return false

  const ours = yield* fs.lstat(lock.path)
  if (ours?.isDirectory()) return isSameFile(ours, yield* fs.lstat(path))

  const found = yield* quietly(inspect(path, Infinity))
  return found?.content.kind === 'record' && found.content.record.token === lock.token
}

function* takeFromDisk(path: string, settings: LockSettings, deadline: number): Task<HeldLock> {
  try {
    if (settings.mkdir) yield* explaining('lock', path, fs.mkdir(dirname(path), true))
    const lock = yield* waitForLock(path, settings, deadline)

    held.set(path, lock)
    return lock
  } catch (error) {
    if (!hasCode(error, 'ENOTLOCK')) throw explain(error, 'lock', path, adviceFor(error, path))
    throw addTo(
      error as ShadowFileError,
      `Choose another lock path${settings.file ? ` with ${spell('lock.path')}` : ''}.`,
    )
  }
}

function adviceFor(error: unknown, path: string): string | undefined {
  if (hasCode(error, 'ENOENT')) return `its directory does not exist; ${spell('mkdir', true)} creates it`
  if (hasCode(error, ...NO_ROOM)) return 'there is no room for the lock file'
  if (!hasCode(error, 'EACCES', 'EROFS')) return undefined

  const { path: failed, syscall } = error as NodeJS.ErrnoException
  const unreadable = failed === path && syscall !== 'mkdir'
  return unreadable ? "another user's lock is there, and cannot be read" : 'its directory is not writable'
}
