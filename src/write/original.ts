import type { Stats } from 'node:fs'
import { explaining, ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { checkRegular } from '../sys/kinds.js'
import { BUSY, DENIED, hasCode, READ_ONLY_FILE } from '../sys/platform/codes.js'
import { PLAIN_FILE, TO_FSYNC } from '../sys/platform/files.js'
import { status } from '../sys/status.js'
import { type Task, together } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'

const COMPARED = ['dev', 'ino', 'size', 'mtimeMs', 'mode', 'uid', 'gid'] as const

/** A file as it was when a write to it began. */
export class Original {
  readonly path: string
  /** The names of its extended attributes; `undefined` if they cannot be known. */
  readonly attributes: string[] | undefined
  #stats: Stats
  #fd = -1

  private constructor(path: string, stats: Stats, attributes: string[] | undefined) {
    this.path = path
    this.#stats = stats
    this.attributes = attributes
  }

  /** `undefined` if there is none. */
  static *find(path: string): Task<Original | undefined> {
    const [stats, attributes] = yield* together(status(path), xattr.list(path))
    return stats && new Original(path, stats, attributes)
  }

  get stats(): Stats {
    return this.#stats
  }

  /** Open for reading, or -1. */
  get fd(): number {
    return this.#fd
  }

  /** A rename needs no right to the file itself, so a read-only file is protected here. */
  *checkReplaceable(force: boolean | undefined): Task {
    const { path, stats } = this
    checkRegular(path, stats, 'replaced')

    const isOwnAndWritable = stats.uid === process.geteuid?.() && stats.mode & 0o200
    if (force || isOwnAndWritable) return

    try {
      // Not access(2), which asks for the real user. On overlayfs this open makes a copy, with a status of its own.
      this.#stats = yield* fs.withOpen(path, fs.O_WRONLY | PLAIN_FILE, fs.fstat)
    } catch (cause) {
      if (!hasCode(cause, ...READ_ONLY_FILE)) return
      throw new ShadowFileError(
        'EACCES',
        path,
        (spell) => `is not writable by this user. Pass ${spell('force', true)} to replace it anyway.`,
        { cause },
      )
    }
  }

  *open(): Task {
    if (this.#fd < 0) this.#fd = yield* fs.open(this.path, fs.O_RDONLY | PLAIN_FILE, 0)
  }

  /** Makes the status that of the very file that will be read. */
  *refresh(): Task {
    this.#stats = yield* fs.fstat(this.#fd)
    checkRegular(this.path, this.#stats, 'replaced')
  }

  /** False if it could not be opened in the way that an fsync needs. */
  *sync(): Task<boolean> {
    if (TO_FSYNC === fs.O_RDONLY) {
      yield* fs.fsync(this.#fd)
      return true
    }

    const fd = yield* unless([...DENIED, ...BUSY], fs.open(this.path, TO_FSYNC, 0))
    if (fd !== undefined) yield* fs.using(fd, fs.fsync)
    return fd !== undefined
  }

  *close(): Task {
    const fd = this.#fd
    this.#fd = -1
    if (fd >= 0) yield* fs.close(fd)
  }
}

/** `relinked` says that we have linked to the file ourselves, which moves its ctime. */
export function* hasChanged(path: string, original: Original | undefined, relinked = false): Task<boolean> {
  const before = original?.stats
  const after = yield* status(path)
  if (!before || !after) return before !== after

  return COMPARED.some((key) => before[key] !== after[key]) || (!relinked && before.ctimeMs !== after.ctimeMs)
}

export function* checkUnchanged(path: string, original: Original | undefined, relinked: boolean): Task {
  const changed = yield* explaining('write', path, hasChanged(path, original, relinked))
  if (changed) throw conflict(path)
}

export function conflict(path: string): ShadowFileError {
  const problem =
    'was changed by someone else after it was opened. Their version was kept; read it and try again.'
  return new ShadowFileError('ECONFLICT', path, problem)
}
