// Keeping a file's present version: for the `backup` option, and to undo a commit of several files.

import { dirname } from 'node:path'
import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { status } from '../sys/paths.js'
import { DENIED, GONE, hasCode, NO_LINKS, NO_RENAME } from '../sys/platform/codes.js'
import { effectiveUser } from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, type Task, together } from '../sys/task.js'
import { type Settings, withDefaults } from './options.js'
import { copyInstead } from './overwrite.js'
import { Shadow } from './shadow.js'
import type { WriteLock } from './target.js'

/** A file that is about to be replaced or removed. */
export interface Subject {
  path: string
  settings: Settings
  lock: WriteLock | undefined
}

/** A file's present version under a temporary name, to become a backup or to be put back. */
export class Previous {
  /** `isLink` means that `file` is the target's own inode, not a copy. */
  private constructor(
    readonly file: Scratch,
    readonly isLink: boolean,
  ) {}

  /** `undefined` if there is no such file. */
  static *keep(subject: Subject, path = subject.path, mustCopy = false): Task<Previous | undefined> {
    try {
      if (!mustCopy && (yield* mayRemoveLink(path))) {
        const file = Scratch.beside(path, subject.lock)
        yield* file.linkTo(path)
        return new Previous(file, true)
      }
    } catch (error) {
      if (hasCode(error, ...GONE)) return undefined
      if (!hasCode(error, ...NO_LINKS)) throw error
    }

    const file = yield* copy(path, subject)
    return file && new Previous(file, false)
  }

  *moveTo(path: string): Task {
    const { file } = this
    const before = yield* status(file.path)

    try {
      yield* fs.rename(file.path, path)
    } catch (error) {
      // NFS can send the rename twice.
      if (!hasCode(error, ...GONE)) throw error

      const after = yield* status(path)
      if (!before || after?.ino !== before.ino || after.mtimeMs !== before.mtimeMs) throw error
    }

    // rename does nothing if both names are one inode.
    if (this.isLink) yield* quietly(file.remove())
    else file.disown()
  }

  remove(): Task {
    return quietly(this.file.remove())
  }
}

/**
 * In a sticky directory, a link to someone else's file could be made but never removed.
 * The directory's owner could remove it, but gets a copy too: a link would not be theirs to change.
 */
function* mayRemoveLink(path: string): Task<boolean> {
  const user = effectiveUser()
  if (!user) return true

  const directory = yield* fs.stat(dirname(path))
  if (!(directory.mode & 0o1000)) return true

  const stats = yield* fs.lstat(path)
  return stats === undefined || stats.uid === user
}

function* copy(path: string, { settings, lock }: Subject): Task<Scratch | undefined> {
  const copying = withDefaults(path, { flag: 'a', force: true, durability: settings.durability })
  const shadow = yield* Shadow.open({ path, settings: copying }, { lock })

  if (!shadow.original) {
    yield* shadow.discard()
    return undefined
  }

  yield* orUndo(shadow.seal(), () => shadow.discard())
  return shadow.file
}

/** The `backup` option. It is put in place before the target changes, and taken back if the target does not. */
export class Backup {
  readonly #subject: Subject
  readonly #path: string
  readonly #version: Previous
  /** The backup that this one replaces. */
  #older: Previous | undefined
  #hadOlder = false
  #isInstalled = false

  private constructor(subject: Subject, version: Previous) {
    this.#subject = subject
    this.#path = subject.path + subject.settings.backup
    this.#version = version
  }

  /** `undefined` if no backup is wanted, or there is nothing to back up. */
  static *prepare(subject: Subject): Task<Backup | undefined> {
    const { path, settings } = subject
    if (!settings.backup) return undefined

    // A link would change along with a target that is overwritten, which 'auto' decides only at the rename.
    // Under Windows's rules a link to an open target cannot be replaced, so the older backup could not come back.
    const mustCopy = settings.replace !== 'rename' || (yield* fs.hasWindowsRules(path))
    const version = yield* explaining('back up', path, Previous.keep(subject, path, mustCopy))
    if (!version) return undefined

    const backup = new Backup(subject, version)
    yield* orUndo(explaining('back up', path, backup.#keepOlder()), () => backup.discard())
    return backup
  }

  /** The backup is a link to the target, whose ctime has therefore moved. */
  get isLink(): boolean {
    return this.#version.isLink
  }

  *install(): Task {
    yield* explaining('back up', this.#subject.path, this.#putInPlace(this.#version))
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
    const { settings } = this.#subject

    try {
      yield* version.moveTo(this.#path)
    } catch (error) {
      // A copy removes the older backup first, so even one that fails has to be taken back.
      this.#isInstalled ||= settings.replace !== 'rename' && hasCode(error, ...NO_RENAME)
      yield* copyInstead(error, version.file.path, this.#path, settings)
    }
  }

  *#keepOlder(): Task {
    const stats = yield* fs.lstat(this.#path)
    this.#hadOlder = stats !== undefined

    // An older backup that this user can neither link nor read is no reason to refuse the write.
    if (stats?.isFile()) this.#older = yield* unless(DENIED, Previous.keep(this.#subject, this.#path))
  }
}
