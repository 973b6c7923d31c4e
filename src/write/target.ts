// The file that a write replaces: where it is, what it was like, and whether it has changed since.

import type { Stats } from 'node:fs'
import nodePath, { dirname } from 'node:path'
import { inCallOrder } from '../order/call-order.js'
import { checkRegular, explaining, ShadowFileError, spell, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { defaultLockPath } from '../sys/names.js'
import { isLocal, realEntry, realPath, status } from '../sys/paths.js'
import { BUSY, DENIED, GONE, hasCode, READ_ONLY_FILE } from '../sys/platform/codes.js'
import { effectiveUser, isSameFile, PLAIN_FILE, TO_FSYNC } from '../sys/platform/files.js'
import type { Fenced } from '../sys/scratch.js'
import { quietly, type Task, throwIfAborted, withBlocking } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'
import type { Request, Settings } from './options.js'

/** A request whose file and lock have their real paths. */
export interface Target extends Request {
  lockPath?: string
}

/** What a write needs of the lock that it runs under. */
export interface WriteLock extends Fenced {
  readonly loss: ShadowFileError | undefined
  verify(): Task
  lossDuring(work: string): ShadowFileError
}

export function conflict(path: string): ShadowFileError {
  const problem =
    'was changed by someone else after it was opened. Their version was kept; read it and try again.'
  return new ShadowFileError('ECONFLICT', path, problem)
}

export function exists(path: string): ShadowFileError {
  return new ShadowFileError(
    'EEXIST',
    path,
    `already exists, and ${spell('flag', 'wx')} never replaces a file.`,
  )
}

export function* locate({ path, settings }: Request): Task<Target> {
  const { flag, lock, signal } = settings
  const found = yield* inCallOrder(path, `${flag} ${lock?.path}`, () => realPaths(path, settings), signal)

  if (found.overtaken) {
    const problem =
      'took so long to look up that a later call has written it, under another name. That version was kept.'
    throw new ShadowFileError('ECONFLICT', found.real, problem)
  }

  return { path: found.real, settings, lockPath: lock && (found.lock ?? defaultLockPath(found.real)) }
}

function* realPaths(
  path: string,
  { flag, lock }: Settings,
): Task<{ real: string; lock?: string; overtaken?: boolean }> {
  const real = yield* explaining('write', path, realPath(path))
  if (real !== path) yield* explaining('write', path, checkLinks(path, flag))
  if (!lock?.path) return { real }

  const realLock = yield* explaining('lock', lock.path, realEntry(lock.path))
  return { real, lock: realLock }
}

function* checkLinks(path: string, flag: Settings['flag']): Task {
  // As with O_EXCL, a symlink counts as existing even if it dangles.
  if (flag === 'wx') {
    const entry = yield* fs.lstat(path)
    if (entry) throw exists(path)
  }

  // The kernel follows the links too, to apply its own rules: protected_symlinks, and /dev/stdout.
  const stats = yield* unless(GONE, fs.stat(path))
  if (stats) checkRegular(path, stats, 'replaced')
}

/** Gives the topmost directory that it made. */
export function* makeDirectory({ path, settings }: Target): Task<string | undefined> {
  throwIfAborted(settings.signal)
  if (!settings.mkdir) return undefined

  const made = yield* explaining('write', path, fs.mkdir(dirname(path), true))
  // Below a directory that cannot be searched, it is relative.
  return made && nodePath.resolve(made)
}

export function ownLockError(path: string): ShadowFileError {
  return new ShadowFileError('EINVAL', path, 'cannot be both written and its own lock.')
}

/** A file as it was when a write to it began. */
export class Original {
  readonly path: string
  readonly isLocal: boolean
  stats: Stats
  /** The names of its extended attributes; `undefined` if they cannot be known. */
  attributes: string[] | undefined
  /** Open for reading, or -1. */
  fd = -1
  /** All of a small file, once `rememberContent` has read it. An edit then need not read it again. */
  bytes: Buffer | undefined
  #fingerprint: string | undefined

  private constructor(path: string, stats: Stats, local: boolean) {
    this.path = path
    this.stats = stats
    this.isLocal = local
  }

  /** `undefined` if there is no such file. `path` has been looked up on the pool before. */
  static *find(path: string): Task<Original | undefined> {
    const inLocalDirectory = yield* isLocal(path)
    const stats = yield* withBlocking(inLocalDirectory ? 'metadata' : 'none', status(path))
    if (!stats) return undefined

    const original = new Original(path, stats, yield* isLocal(path, stats))
    yield* original.listAttributes()
    return original
  }

  *listAttributes(): Task {
    this.attributes = yield* withBlocking(this.isLocal ? 'metadata' : 'none', xattr.list(this.path))
  }

  /** A rename needs no right to the file itself, so a read-only file is protected here. */
  *checkReplaceable(force: boolean | undefined): Task {
    const { path, stats } = this
    checkRegular(path, stats, 'replaced')

    const isOwnAndWritable = stats.uid === effectiveUser() && stats.mode & 0o200
    if (force || isOwnAndWritable) return

    try {
      // Not access(2), which asks for the real user. On overlayfs this open makes a copy, with a status of its own.
      // Only a refusal that could mean "read-only" is waited out here. The rename waits for a file that is in use.
      const flags = fs.O_WRONLY | PLAIN_FILE
      const fd = (yield* unless(READ_ONLY_FILE, fs.openOnce(path, flags))) ?? (yield* fs.open(path, flags, 0))
      this.stats = yield* fs.using(fd, fs.fstat)
    } catch (cause) {
      if (!hasCode(cause, ...READ_ONLY_FILE)) return
      throw new ShadowFileError(
        'EACCES',
        path,
        `is not writable by this user. Pass ${spell('force', true)} to replace it anyway.`,
        { cause },
      )
    }
  }

  *open(signal?: AbortSignal): Task {
    if (this.fd < 0) this.fd = yield* fs.open(this.path, fs.O_RDONLY | PLAIN_FILE, 0, signal)
  }

  /** Makes the status that of the very file that will be read. */
  *refresh(): Task {
    this.stats = yield* fs.fstat(this.fd)
    checkRegular(this.path, this.stats, 'replaced')
  }

  /** False if the file cannot be fsynced, or opened in the way that an fsync needs. */
  *sync(): Task<boolean> {
    if (TO_FSYNC === fs.O_RDONLY) return yield* fs.fsyncIfSupported(this.fd)

    const fd = yield* unless([...DENIED, ...BUSY], fs.open(this.path, TO_FSYNC, 0))
    if (fd === undefined) return false
    return yield* fs.using(fd, fs.fsyncIfSupported)
  }

  *close(): Task {
    const { fd } = this
    this.fd = -1
    if (fd >= 0) yield* fs.close(fd)
  }

  /** For `detectConflict`. If the content cannot be read, any change of the ctime is a conflict. */
  *rememberContent(): Task {
    if (this.stats.isFile() && this.stats.size <= MOST_REMEMBERED)
      this.#fingerprint = yield* quietly(this.#takeFingerprint())
  }

  /** `relinked` says that we have linked to the file ourselves, which moves its ctime. */
  *hasChanged(relinked: boolean): Task<boolean> {
    const found = yield* status(this.path)
    if (!found || this.#differsFrom(found)) return true
    if (found.ctimeMs === this.stats.ctimeMs) return false
    if (!this.#fingerprint) return !relinked

    // An indexer's attribute moves only the ctime, but so does a change whose mtime was put back.
    const fingerprint = yield* unless(GONE, this.#takeFingerprint())
    if (fingerprint !== this.#fingerprint) return true

    // Reading may have taken long.
    const latest = yield* status(this.path)
    return !latest || this.#differsFrom(latest)
  }

  #differsFrom(other: Stats): boolean {
    return !isSameFile(this.stats, other) || COMPARED.some((key) => this.stats[key] !== other[key])
  }

  /** It covers the ACL too, since a change of access is a conflict. */
  *#takeFingerprint(): Task<string> {
    const digest = (fd: number): Task<string> => this.#digest(fd)
    const content = yield* this.fd < 0
      ? fs.withOpen(this.path, fs.O_RDONLY | PLAIN_FILE, digest)
      : digest(this.fd)

    const acl = xattr.isAvailable() ? yield* xattr.get(this.path, xattr.ACL) : null
    return `${content} ${acl?.toString('hex')}`
  }

  /** The hash of a large file, and the very bytes of a small one. */
  *#digest(fd: number): Task<string> {
    const { size } = this.stats
    if (size > LARGEST_KEPT) return yield* fs.sha256(fd, 0, size)

    const bytes = yield* fs.read(fd, Buffer.allocUnsafe(size + 1), 0, size)
    // Files such as those in /proc claim to be empty.
    if (size > 0 && bytes.length === size) this.bytes ??= bytes
    return bytes.toString('latin1', 0, size)
  }
}

const COMPARED = ['size', 'mtimeMs', 'mode', 'uid', 'gid'] as const
const LARGEST_KEPT = 16 * 1024
/** Hashing takes about a second for each GiB, which a write of a larger file should not pay. */
const MOST_REMEMBERED = 256 * 1024 * 1024

/** Whether the file at `path` is no longer `original`, or has appeared where there was none. */
export function* hasChanged(path: string, original: Original | undefined, relinked = false): Task<boolean> {
  if (original) return yield* original.hasChanged(relinked)
  return (yield* status(path)) !== undefined
}

export function* checkUnchanged(path: string, original: Original | undefined, relinked: boolean): Task {
  const changed = yield* explaining('write', path, hasChanged(path, original, relinked))
  if (changed) throw conflict(path)
}
