import { explaining, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { DENIED } from '../sys/platform/codes.js'
import { orUndo, quietly, type Task, together } from '../sys/task.js'
import { Previous, type Subject } from './previous.js'

/** The `backup` option. It is put in place before the target changes, and taken back if the target does not. */
export class Backup {
  readonly #target: string
  readonly #path: string
  readonly #version: Previous
  /** The backup that this one replaces. */
  #older: Previous | undefined
  #hadOlder = false
  #isInstalled = false

  private constructor({ path, settings }: Subject, version: Previous) {
    this.#target = path
    this.#path = path + settings.backup
    this.#version = version
  }

  /** `undefined` if none is wanted, or there is nothing to back up. */
  static *prepare(subject: Subject): Task<Backup | undefined> {
    if (!subject.settings.backup) return undefined

    // Under Windows's rules a link to an open target cannot be replaced, so the older backup could not come back.
    const { path, settings, lock } = subject
    const mustCopy = yield* fs.hasWindowsRules(path)
    const keeping = Previous.keep({ path, settings, lock, isInPlace: subject.isInPlace || mustCopy })
    const version = yield* explaining('back up', path, keeping)
    if (!version) return undefined

    const backup = new Backup(subject, version)
    yield* orUndo(explaining('back up', subject.path, backup.#keepOlder(subject)), () => backup.discard())
    return backup
  }

  /** It is the target's own inode, whose ctime has therefore moved. */
  get isLink(): boolean {
    return this.#version.isLink
  }

  *install(): Task {
    yield* explaining('back up', this.#target, this.#version.moveTo(this.#path))
    this.#isInstalled = true
  }

  *takeBack(): Task {
    if (!this.#isInstalled) return

    if (this.#older) yield* quietly(this.#older.moveTo(this.#path))
    else if (!this.#hadOlder) yield* quietly(fs.remove(this.#path))
  }

  discard(): Task<unknown> {
    return together(this.#version.remove(), this.#older?.remove())
  }

  *#keepOlder(subject: Subject): Task {
    const stats = yield* fs.lstat(this.#path)
    this.#hadOlder = stats !== undefined
    if (!stats?.isFile()) return

    // One that this user can neither link nor read is no reason to refuse the write.
    this.#older = yield* unless(
      DENIED,
      Previous.keep({ path: this.#path, settings: subject.settings, lock: subject.lock, isInPlace: false }),
    )
  }
}
