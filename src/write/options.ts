import { LOCK_RULES, type LockOptions, type LockSettings, lockSettings } from '../lock/options.js'
import { BOOLEAN, checkOptions, FUNCTION, oneOf, type Rules, SIGNAL } from '../sys/arguments.js'
import { absolutePath, type FilePath, isFilePath } from '../sys/paths.js'
import type { CommitResult } from './result.js'

export interface WriteOptions {
  /** `'wx'` never replaces a file. `'a'` and `'r+'` start from a copy of the target. Default `'w'`. */
  flag?: 'w' | 'wx' | 'a' | 'r+' | undefined
  /** For strings. Default `'utf8'`. */
  encoding?: BufferEncoding | undefined
  /** An abort before the rename leaves the target as it was. */
  signal?: AbortSignal | undefined
  /** The exact mode; the umask does not apply. Default: the target's. */
  mode?: number | undefined
  /** Default: the target's. -1 leaves an id as a new file would have it. */
  chown?: { uid: number; gid: number } | undefined
  /** `'full'` fsyncs the file and its directory, `'file'` the file alone, `'none'` neither. Default `'full'`. */
  durability?: 'full' | 'file' | 'none' | undefined
  /** Holds a lock from before the target is looked at until after the commit. Its default path is `<real target>.lock`. */
  lock?: boolean | (LockOptions & { path?: FilePath | undefined }) | undefined
  /** Creates missing parent directories. */
  mkdir?: boolean | undefined
  /** Replaces a target that the caller may not write. */
  force?: boolean | undefined
  /** Keeps the old version under this suffix. */
  backup?: string | undefined
  /** Leaves the target, its inode and its mtime alone if the bytes are the same. */
  skipIfUnchanged?: boolean | undefined
  /** Fails with ECONFLICT if someone else changed the target since it was opened. */
  detectConflict?: boolean | undefined
  /**
   * `'overwrite'` copies into the existing inode, which is not atomic. `'auto'` does so only for a
   * file with hard links, or where a rename is impossible: a bind-mounted file, an unwritable directory, a packaged
   * Windows app. Default `'rename'`.
   */
  replace?: 'rename' | 'overwrite' | 'auto' | undefined
  /** Awaited once the commit is durable, before the lock is released. */
  onCommit?: ((result: CommitResult) => unknown) | undefined
}

/** The new file's mode and owner. 'kept' is as the target has it, and 'fresh' as a new file would. */
export interface Access {
  mode: number | 'kept' | 'fresh'
  /** An id of -1 is left as a new file would have it. */
  owner: { uid: number; gid: number } | 'kept'
  ifOwnerRefused: 'fail' | 'warn'
}

type Defaulted = 'flag' | 'encoding' | 'durability' | 'replace'

/** Options that have been checked and given their defaults. */
export interface Settings
  extends Omit<WriteOptions, 'lock' | 'mode' | 'chown' | Defaulted>,
    Required<Pick<WriteOptions, Defaulted>> {
  lock?: LockSettings & { path?: string }
  access: Access
}

const isId = (id: number): boolean => Number.isInteger(id) && id >= -1 && id < 2 ** 32

export const WRITE_RULES: Rules = {
  flag: oneOf('w', 'wx', 'a', 'r+'),
  encoding: ['the name of an encoding', (value) => typeof value === 'string' && Buffer.isEncoding(value)],
  signal: SIGNAL,
  // A whole `stats.mode` is accepted, as chmod accepts it.
  mode: ['a number such as 0o644', (value) => Number.isInteger(value) && value >= 0 && value <= 0o177777],
  chown: ['{ uid, gid }', (value: { uid: number; gid: number }) => isId(value?.uid) && isId(value?.gid)],
  durability: oneOf('full', 'file', 'none'),
  lock: ['true, false or lock options', (value) => value !== null && /boolean|object/.test(typeof value)],
  mkdir: BOOLEAN,
  force: BOOLEAN,
  backup: ["a suffix such as '.bak'", (value) => typeof value === 'string' && /^[^/\\\0]+$/.test(value)],
  skipIfUnchanged: BOOLEAN,
  detectConflict: BOOLEAN,
  replace: oneOf('rename', 'overwrite', 'auto'),
  onCommit: FUNCTION,
}

const WRITE_LOCK_RULES: Rules = {
  ...LOCK_RULES,
  path: ['a file name or a file: URL', isFilePath],
}

/** One file to write. */
export interface Request {
  path: string
  settings: Settings
}

/** Gives checked options their defaults. */
export function withDefaults(path: string, options: WriteOptions): Settings {
  const { mode, chown, lock } = options

  // Every field is named, so that all settings have one shape, and nothing but a write's own options gets in.
  return {
    flag: options.flag ?? 'w',
    encoding: options.encoding ?? 'utf8',
    durability: options.durability ?? 'full',
    replace: options.replace ?? 'rename',
    access: { mode: mode ?? 'kept', owner: chown ?? 'kept', ifOwnerRefused: chown ? 'fail' : 'warn' },
    lock: lock ? lockWithDefaults(path, lock === true ? {} : lock) : undefined,
    signal: options.signal,
    mkdir: options.mkdir,
    force: options.force,
    backup: options.backup,
    skipIfUnchanged: options.skipIfUnchanged,
    detectConflict: options.detectConflict,
    onCommit: options.onCommit,
  }
}

function lockWithDefaults(target: string, lock: LockOptions & { path?: FilePath }): Settings['lock'] {
  const path = isFilePath(lock.path) ? absolutePath(lock.path) : undefined
  return Object.assign(lockSettings(target, lock, WRITE_LOCK_RULES), { path })
}

export function request(file: FilePath, options: WriteOptions | undefined, rules = WRITE_RULES): Request {
  const path = absolutePath(file)
  return { path, settings: withDefaults(path, checkOptions(path, options, rules)) }
}
