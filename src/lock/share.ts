// Sharing a lock within one thread: callers get it in call order, and may take it again inside their callbacks.
import nodePath from 'node:path'
import { enclosing, Scope } from '../order/scope.js'
import { now } from '../sys/clock.js'
import {
  addTo,
  explain,
  explaining,
  type LockOwner,
  type ShadowFileError,
  type Wording,
} from '../sys/errors.js'
import { abandonWorkUnder, isExiting } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { fold } from '../sys/names.js'
import { hasCode, NO_ROOM } from '../sys/platform/codes.js'
import { orUndo, quietly, step, type Task } from '../sys/task.js'
import { Queue, within } from '../sys/wait.js'
import type { HeldLock } from './held-lock.js'
import { inspect } from './inspect.js'
import type { LockSettings } from './options.js'
import { deadlock, locked, waitForLock } from './wait.js'

const OTHER_LOCK: Wording = (spell) => `Choose another lock path with ${spell('lock.path')}.`

/** Only the first in each line goes to the disk. */
const lines = new Map<string, Queue>()
const held = new Map<string, HeldLock>()
const lent = new Set<Share>()

/** One caller's share in a held lock. Code that runs in its scope can take the lock again. */
export class Share extends Scope {
  readonly lock: HeldLock
  readonly #giveBack: () => Task
  /** Callers inside this share's callback wait here for each other. */
  readonly #nested = new Queue()
  /** The lock is kept until nested callers are done too, even those that outlive the callback. */
  #users = 1
  #released = false

  private constructor(lock: HeldLock, giveBack: () => Task) {
    super()
    this.lock = lock
    this.#giveBack = giveBack
  }

  /** `path` has its directories resolved. `deadline` is for a caller who has been waiting already. */
  static *acquire(path: string, settings: LockSettings, deadline = now() + settings.timeout): Task<Share> {
    const abandoned = isExiting() ? held.get(path) : undefined
    if (abandoned && !abandoned.isReleasing) return Share.#atExit(abandoned)

    for (const scope of enclosing()) {
      scope.admit(path)
      if (settings.file) scope.admit(settings.file)
      if (!(scope instanceof Share)) continue

      const isSameLock = yield* isAt(scope.lock, path)
      if (isSameLock) return yield* scope.#nest(settings, deadline)
    }

    return yield* Share.#fromDisk(path, settings, deadline)
  }

  override get isOpen(): boolean {
    return super.isOpen && !this.#released
  }

  override holds(path: string): boolean {
    return path === this.lock.path
  }

  /** It goes to a caller as a handle. Unlike with a callback, nothing then shows which code holds the lock. */
  lendOut(): this {
    lent.add(this)
    return this
  }

  *release(): Task {
    if (this.#released) return
    this.#released = true
    lent.delete(this)
    yield* this.#leave()
  }

  /** Whoever holds the lock in this thread will never run again, so an exit handler may use it. */
  static #atExit(lock: HeldLock): Share {
    abandonWorkUnder(lock)
    return new Share(lock, function* () {})
  }

  static *#fromDisk(path: string, settings: LockSettings, deadline: number): Task<Share> {
    const line = lines.get(path) ?? new Queue()
    lines.set(path, line)

    // A blocking caller cannot wait in line. It goes to the disk, and learns there if that is hopeless.
    const place = yield* step(
      () => (line.tryEnter() ? 'first' : 'outside'),
      async () => ((await line.enter(settings.signal, within(deadline - now()))) ? 'first' : 'late'),
    )
    if (place === 'late') throw yield* stillLocked(path, settings)
    const leaveLine = (): unknown => place === 'outside' || line.leave() || lines.delete(path)

    try {
      if (settings.mkdir)
        yield* explaining('lock', path, fs.mkdir(nodePath.dirname(path), { recursive: true }))
      const lock = yield* waitForLock(path, settings, deadline)

      held.set(path, lock)
      return new Share(lock, () => releaseThen(lock, leaveLine))
    } catch (error) {
      leaveLine()
      if (hasCode(error, 'ENOTLOCK'))
        throw addTo(error as ShadowFileError, settings.file ? OTHER_LOCK : 'Choose another lock path.')
      throw explain(error, 'lock', path, adviceFor(error, path))
    }
  }

  *#nest(settings: LockSettings, deadline: number): Task<Share> {
    const { lock } = this
    if (lock.loss) throw lock.loss

    const refuse = (error: typeof locked): never => {
      throw error(lock.path, lock.owner, settings)
    }
    const entering = step(
      () => this.#nested.tryEnter() || refuse(deadlock),
      async () => (await this.#nested.enter(settings.signal, within(deadline - now()))) || refuse(locked),
    )

    this.#users++
    yield* orUndo(entering, () => this.#leave())

    return new Share(lock, () => {
      this.#nested.leave()
      return this.#leave()
    })
  }

  *#leave(): Task {
    if (--this.#users === 0) yield* this.#giveBack()
  }
}

export function isLentOut(path: string | undefined): boolean {
  return path !== undefined && lent.size > 0 && [...lent].some((share) => share.holds(path))
}

/** The error for a wait that ran out within this thread. */
export function* stillLocked(path: string, settings: LockSettings): Task<Error> {
  let owner: LockOwner | undefined = held.get(path)?.owner
  if (!owner) {
    const found = yield* quietly(inspect(path, settings.stale))
    owner = found?.owner
  }

  return locked(path, owner, settings)
}

/** Only the filesystem knows whether two spellings are one name. */
function* isAt(lock: HeldLock, path: string): Task<boolean> {
  if (lock.path === path) return true
  if (fold(lock.path) !== fold(path)) return false

  const [ours, other] = [yield* fs.lstat(lock.path), yield* fs.lstat(path)]
  if (ours?.isDirectory()) return ours.ino === other?.ino

  const found = yield* quietly(inspect(path, Infinity))
  return found?.content.kind === 'record' && found.content.record.token === lock.token
}

function* releaseThen(lock: HeldLock, leaveLine: () => unknown): Task {
  try {
    yield* lock.release()
  } finally {
    if (held.get(lock.path) === lock) held.delete(lock.path)
    leaveLine()
  }
}

function adviceFor(error: unknown, path: string): Wording | undefined {
  if (hasCode(error, 'ENOENT'))
    return (spell) => `its directory does not exist; ${spell('mkdir', true)} creates it`
  if (hasCode(error, ...NO_ROOM)) return 'there is no room for the lock file'
  if (!hasCode(error, 'EACCES', 'EROFS')) return undefined

  const { path: failed, syscall } = error as NodeJS.ErrnoException
  const unreadable = failed === path && syscall !== 'mkdir'
  return unreadable ? "another user's lock is there, and cannot be read" : 'its directory is not writable'
}
