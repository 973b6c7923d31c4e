// Which file a write goes to, and which lock covers it.
import nodePath from 'node:path'
import { inCallOrder } from '../order/call-order.js'
import { throwIfAborted } from '../sys/abort.js'
import { explaining, ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { checkRegular } from '../sys/kinds.js'
import { defaultLockPath } from '../sys/names.js'
import { realEntry, realPath } from '../sys/paths.js'
import { GONE } from '../sys/platform/codes.js'
import type { Fenced } from '../sys/scratch.js'
import type { Task } from '../sys/task.js'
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

export function exists(path: string): ShadowFileError {
  return new ShadowFileError(
    'EEXIST',
    path,
    (spell) => `already exists, and ${spell('flag', 'wx')} never replaces a file.`,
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

  const made = yield* explaining('write', path, fs.mkdir(nodePath.dirname(path), { recursive: true }))
  // Below a directory that cannot be searched, it is relative.
  return made && nodePath.resolve(made)
}

export function ownLockError(path: string): ShadowFileError {
  return new ShadowFileError('EINVAL', path, 'cannot be both written and its own lock.')
}
