import nodePath from 'node:path'
import * as fs from '../sys/fs.js'
import { status } from '../sys/paths.js'
import { GONE, hasCode, NO_LINKS } from '../sys/platform/codes.js'
import { effectiveUser } from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, type Task } from '../sys/task.js'
import { type Settings, withDefaults } from './options.js'
import { Shadow } from './shadow.js'
import type { WriteLock } from './target.js'

/** A file that is about to be replaced or removed. */
export interface Subject {
  path: string
  settings: Settings
  lock: WriteLock | undefined
  isInPlace: boolean
}

/** A file's present version under a temporary name, to become a backup or to be put back. */
export class Previous {
  /** `isLink` means that `file` is the target's own inode, not a copy. */
  private constructor(
    readonly file: Scratch,
    readonly isLink: boolean,
  ) {}

  /** `undefined` if there is no such file. */
  static *keep(subject: Subject): Task<Previous | undefined> {
    const { path, lock, isInPlace } = subject

    try {
      // A link would be overwritten along with the file.
      if (!isInPlace && (yield* mayRemoveLink(path))) {
        const file = Scratch.beside(path, lock)
        yield* file.linkTo(path)
        return new Previous(file, true)
      }
    } catch (error) {
      if (hasCode(error, ...GONE)) return undefined
      if (!hasCode(error, ...NO_LINKS)) throw error
    }

    const file = yield* copy(subject)
    return file && new Previous(file, false)
  }

  get path(): string {
    return this.file.path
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

/** In a sticky directory, a link to someone else's file could be made but never removed. */
function* mayRemoveLink(path: string): Task<boolean> {
  const user = effectiveUser()
  if (!user) return true

  const directory = yield* fs.stat(nodePath.dirname(path))
  if (!(directory.mode & 0o1000)) return true

  const stats = yield* fs.lstat(path)
  return stats === undefined || stats.uid === user
}

function* copy({ path, settings, lock }: Subject): Task<Scratch | undefined> {
  const copying = withDefaults(path, { flag: 'a', force: true, durability: settings.durability })
  const shadow = yield* Shadow.open({ path, settings: copying }, { lock })

  if (!shadow.original) {
    yield* shadow.discard()
    return undefined
  }

  yield* orUndo(shadow.seal(), () => shadow.discard())
  return shadow.giveUpFile()
}
