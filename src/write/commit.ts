// The commit of one file, from top to bottom, and the backup that can go with it.

import { afterChange, explaining, isCommitted, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { DENIED, hasCode, NO_RENAME } from '../sys/platform/codes.js'
import { orUndo, quietly, type Task, throwIfAborted, together, withBlocking } from '../sys/task.js'
import type { Settings } from './options.js'
import { Previous, type Subject } from './previous.js'
import { copyInstead } from './publish.js'
import type { Shadow } from './shadow.js'
import { checkUnchanged, type WriteLock } from './target.js'

/** An error without `committed: true` means that the target is as it was. */
export function* commit(shadow: Shadow): Task {
  // Write the rest of the data, copy the metadata, fsync and close.
  yield* shadow.seal()

  const { changed } = shadow.result
  const backup = changed ? yield* Backup.prepare(shadow) : undefined

  try {
    // The checks come after all the slow work, to leave the least time between them and the rename.
    yield* check(shadow, backup?.isLink ?? false)

    if (backup) yield* backup.install()
    if (changed) yield* shadow.publish()
  } catch (error) {
    if (backup && isAsItWas(error, shadow.lock)) yield* backup.takeBack()
    throw error
  } finally {
    if (backup) yield* backup.discard()
  }

  // Until the directory is fsynced, a power cut can undo the rename.
  yield* afterChange(shadow.fsyncDirectory())
}

/** Throws if someone else has changed the file, the lock is lost, or the caller has aborted. */
export function* check(
  subject: Pick<Shadow, 'path' | 'settings' | 'original' | 'lock'>,
  relinked: boolean,
): Task {
  const { path, settings, lock, original } = subject
  const blocking = original?.isLocal ? 'metadata' : 'none'

  if (settings.detectConflict) yield* withBlocking(blocking, checkUnchanged(path, original, relinked))
  if (lock) yield* lock.verify()
  throwIfAborted(settings.signal)
}

/** Whether, after this failure, the target is sure to stay the version that its new backup holds. */
export function isAsItWas(error: unknown, lock: WriteLock | undefined): boolean {
  const isInDanger = (error as { stagedPath?: string } | undefined)?.stagedPath !== undefined
  return !isCommitted(error) && !isInDanger && !lock?.loss
}

/** The `backup` option. It is put in place before the target changes, and taken back if the target does not. */
export class Backup {
  readonly #target: string
  readonly #path: string
  readonly #settings: Settings
  readonly #version: Previous
  /** The backup that this one replaces. */
  #older: Previous | undefined
  #hadOlder = false
  #isInstalled = false

  private constructor({ path, settings }: Subject, version: Previous) {
    this.#target = path
    this.#path = path + settings.backup
    this.#settings = settings
    this.#version = version
  }

  /** `undefined` if no backup is wanted, or there is nothing to back up. */
  static *prepare(subject: Subject): Task<Backup | undefined> {
    if (!subject.settings.backup) return undefined

    // A link would change along with a target that is overwritten, which 'auto' decides only at the rename.
    // Under Windows's rules a link to an open target cannot be replaced, so the older backup could not come back.
    const { path, settings, lock } = subject
    const mustCopy = settings.replace !== 'rename' || (yield* fs.hasWindowsRules(path))
    const keeping = Previous.keep({ path, settings, lock, isInPlace: subject.isInPlace || mustCopy })
    const version = yield* explaining('back up', path, keeping)
    if (!version) return undefined

    const backup = new Backup(subject, version)
    yield* orUndo(explaining('back up', subject.path, backup.#keepOlder(subject)), () => backup.discard())
    return backup
  }

  /** The backup is a link to the target, whose ctime has therefore moved. */
  get isLink(): boolean {
    return this.#version.isLink
  }

  *install(): Task {
    yield* explaining('back up', this.#target, this.#putInPlace(this.#version))
    this.#isInstalled = true
  }

  *takeBack(): Task {
    if (!this.#isInstalled) return

    if (this.#older) yield* quietly(this.#putInPlace(this.#older))
    else if (!this.#hadOlder) yield* quietly(fs.remove(this.#path))
  }

  discard(): Task<unknown> {
    return together(this.#version.remove(), this.#older?.remove())
  }

  *#putInPlace(version: Previous): Task {
    try {
      yield* version.moveTo(this.#path)
    } catch (error) {
      // A copy removes the older backup first, so even one that fails has to be taken back.
      this.#isInstalled ||= this.#settings.replace !== 'rename' && hasCode(error, ...NO_RENAME)
      yield* copyInstead(error, version.path, this.#path, this.#settings)
    }
  }

  *#keepOlder(subject: Subject): Task {
    const stats = yield* fs.lstat(this.#path)
    this.#hadOlder = stats !== undefined
    if (!stats?.isFile()) return

    // An older backup that this user can neither link nor read is no reason to refuse the write.
    this.#older = yield* unless(
      DENIED,
      Previous.keep({ path: this.#path, settings: subject.settings, lock: subject.lock, isInPlace: false }),
    )
  }
}
