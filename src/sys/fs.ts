// The file calls, as tasks. They look `fs` up at each call, so a mock is honoured and the real disk left alone.

import nodeFs, { type BigIntStats, type Stats, type StatsFs } from 'node:fs'
import nodePath, { dirname } from 'node:path'
import { wallClock } from './clock.js'
import { builtIn } from './dependencies.js'
import { succeeds, unless } from './errors.js'
import { gracefulFs, QUEUED_CALLS } from './inlined.js'
import {
  BUSY_AT_OPEN,
  DENIED,
  GONE,
  HELD_OPEN,
  hasCode,
  IN_USE,
  METADATA_REFUSED,
  NO_DESCRIPTORS,
  NO_FSYNC,
} from './platform/codes.js'
import { followsWindowsRules, HAS_FILESYSTEM_TYPES } from './platform/files.js'
import {
  fileCall,
  finishing,
  type Kind,
  loopHasTurned,
  orUndo,
  ownError,
  quietly,
  type Step,
  step,
  type Task,
  throwIfAborted,
} from './task.js'
import { sleep } from './wait.js'

export const { O_RDONLY, O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL, COPYFILE_EXCL, COPYFILE_FICLONE } =
  nodeFs.constants

type Calls = Record<string, (...args: unknown[]) => unknown>

function later<T>(from: object, name: string, args: unknown[]): Promise<T> {
  return new Promise((resolve, reject) => {
    ;((from as Calls)[name] as Calls[string])(...args, (error: Error | null, value: T) => {
      loopHasTurned()
      if (error) reject(ownError(error))
      else resolve(value)
    })
  })
}

class Call implements Step {
  constructor(
    readonly name: string,
    readonly args: unknown[],
  ) {}

  sync(): unknown {
    try {
      return ((nodeFs as unknown as Calls)[`${this.name}Sync`] as Calls[string])(...this.args)
    } catch (error) {
      throw ownError(error as Error)
    }
  }

  async(): Promise<unknown> {
    return later(nodeFs, this.name, this.args)
  }
}

let hasMetHidden = false

function* perform<T>(kind: Kind, name: string, args: unknown[]): Task<T> {
  try {
    return yield* fileCall<T>(kind, new Call(name, args))
  } catch (error) {
    if (hasCode(error, ...NO_DESCRIPTORS) && QUEUED_CALLS.includes(name))
      return yield* whenDescriptorIsFree(name, args, error)
    if (!hasCode(error, 'EACCES') || typeof args[0] !== 'string') throw error

    const hidden = yield* hiddenWorkingDirectory()
    if (!hidden) throw error

    hasMetHidden = true
    const relative = args.map((arg) => (typeof arg === 'string' ? seenFrom(hidden, arg) : arg))
    return yield* fileCall<T>(kind, new Call(name, relative))
  }
}

let queued = 0

/** Only this goes through graceful-fs, which hides the errors of chown and chmod, and gives up a rename too soon. */
function whenDescriptorIsFree<T>(name: string, args: unknown[], error: unknown): Task<T> {
  return step(
    () => {
      throw error
    },
    () => {
      queued++
      return later<T>(gracefulFs(), name, args).finally(() => queued--)
    },
  )
}

/** A close through graceful-fs wakes its queue, and keeps that from giving up. */
export function close(fd: number): Task {
  if (queued === 0) return perform('metadata', 'close', [fd])

  return step(
    () => nodeFs.closeSync(fd),
    () => later(gracefulFs(), 'close', [fd]),
  )
}

/** The working directory, if an ancestor of it cannot be searched. Only relative names then lead into it. */
export function* hiddenWorkingDirectory(): Task<string | undefined> {
  try {
    yield new Call('stat', [process.cwd()])
    return undefined
  } catch (error) {
    return hasCode(error, 'EACCES') ? process.cwd() : undefined
  }
}

/** A relative name for `path`, unless the two share only the root. */
export function seenFrom(directory: string, path: string): string {
  if (path.startsWith(`${directory}/`)) return path.slice(directory.length + 1)

  const [, top] = directory.split('/')
  return path.startsWith(`/${top}/`) ? nodePath.relative(directory, path) || '.' : path
}

/** A name by which other code in this process, or a child, can reach `path`. */
export function* reachable(path: string): Task<string> {
  if (!hasMetHidden) return path

  const hidden = yield* hiddenWorkingDirectory()
  return hidden ? seenFrom(hidden, path) : path
}

export const stat = (path: string): Task<Stats> => perform('metadata', 'stat', [path])
export const fstat = (fd: number): Task<Stats> => perform('metadata', 'fstat', [fd])
export const readlink = (path: string): Task<string> => perform('metadata', 'readlink', [path])
export const chmod = (path: string, mode: number): Task => perform('metadata', 'chmod', [path, mode])

export const readSome = (...args: Transfer): Task<number> => perform('record', 'read', args)
export const linkOnce = (existing: string, path: string): Task => perform('record', 'link', [existing, path])
export const unlink = (path: string): Task => perform('record', 'unlink', [path])
export const rmdir = (path: string): Task => perform('record', 'rmdir', [path])

export const fsync = (fd: number): Task => perform('pool', 'fsync', [fd])
export const ftruncate = (fd: number, length: number): Task => perform('pool', 'ftruncate', [fd, length])
export const readdir = (path: string): Task<string[]> => perform('pool', 'readdir', [path])
export const mkdir = (path: string, recursive: boolean): Task<string | undefined> =>
  perform('pool', 'mkdir', [path, { recursive }])

type Transfer = [fd: number, bytes: Uint8Array, offset: number, length: number, position: number | null]

/** The status of a path or a descriptor, with its inode number and its times unrounded. */
export function statExactly(file: string | number): Task<BigIntStats> {
  return perform('metadata', typeof file === 'number' ? 'fstat' : 'stat', [file, { bigint: true }])
}

/** Sets the mtime of a path or a descriptor. */
export function touch(file: string | number, ms = wallClock()): Task {
  return perform('metadata', typeof file === 'number' ? 'futimes' : 'lutimes', [
    file,
    new Date(ms),
    new Date(ms),
  ])
}

export function realpath(path: string): Task<string> {
  return fileCall('lookup', {
    sync: () => nodeFs.realpathSync.native(path),
    async: () => later(nodeFs.realpath, 'native', [path]),
  })
}

/** `undefined` if nothing is there. */
export function lstat(path: string): Task<Stats | undefined> {
  // Where the call blocks, an error for a missing file would cost more than the lookup.
  return unless(GONE, perform('metadata', 'lstat', [path, { throwIfNoEntry: false }]))
}

/** Does not wait for a busy file. It is for locks, directories, and files that the caller can do without. */
export function openOnce(path: string, flags: number, mode = 0): Task<number> {
  // On overlayfs, an open for writing can copy the whole file.
  return perform(flags & (O_CREAT | O_WRONLY | O_RDWR) ? 'record' : 'metadata', 'open', [path, flags, mode])
}

export function* open(path: string, flags: number, mode: number, signal?: AbortSignal): Task<number> {
  try {
    return yield* openOnce(path, flags, mode)
  } catch (error) {
    if (!hasCode(error, ...BUSY_AT_OPEN)) throw error
    if (hasCode(error, ...DENIED) && (yield* isRefusedForGood(path, flags))) throw error
  }

  return yield* whenFree(() => openOnce(path, flags, mode), BUSY_AT_OPEN, PATIENCE_MS, signal)
}

/** Windows gives one code for a busy file, a directory, a read-only file and a directory that takes no new file. */
function* isRefusedForGood(path: string, flags: number): Task<boolean> {
  try {
    const stats = yield* stat(path)
    return !stats.isFile() || ((flags & (O_WRONLY | O_RDWR)) !== 0 && !(stats.mode & 0o200))
  } catch (error) {
    return hasCode(error, ...GONE) && (flags & O_CREAT) !== 0
  }
}

export function copyFile(from: string, to: string, mode: number): Task {
  return whenFree(() => perform('pool', 'copyFile', [from, to, mode]), BUSY_AT_OPEN)
}

/** It does not wait after EPERM, which is also how a filesystem says that it has no hard links. */
export function link(existing: string, path: string): Task {
  return whenFree(() => linkOnce(existing, path), IN_USE)
}

/** An fsync that gives false where the filesystem or the runtime offers none. Any other failure is an error. */
export function fsyncIfSupported(fd: number): Task<boolean> {
  return succeeds(NO_FSYNC, fsync(fd))
}

export interface OpenFile {
  readonly fd: number
  readonly path: string
}

/** Node's permission model refuses the calls that take a descriptor, and allows those that take a path. */
export function* setMode({ fd, path }: OpenFile, mode: number): Task {
  try {
    yield* perform('metadata', 'fchmod', [fd, mode])
  } catch (error) {
    if (!hasCode(error, ...METADATA_REFUSED)) throw error
    yield* chmod(path, mode)
  }
}

export function* setOwner({ fd, path }: OpenFile, uid: number, gid: number): Task {
  try {
    yield* perform('metadata', 'fchown', [fd, uid, gid])
  } catch (error) {
    if (!hasCode(error, 'ERR_ACCESS_DENIED', 'ENOSYS')) throw error
    yield* perform('metadata', 'lchown', [path, uid, gid])
  }
}

/** Says whether the file was there. */
export function remove(path: string): Task<boolean> {
  return succeeds(GONE, unlink(path))
}

/** Replaces `to` as POSIX does, even if it is read-only. It never deletes `to` first. */
export function* rename(from: string, to: string, patience = PATIENCE_MS): Task {
  const once = (): Task => perform('pool', 'rename', [from, to])

  try {
    return yield* once()
  } catch (error) {
    if (!hasCode(error, ...HELD_OPEN)) throw error

    const followsWindows = yield* hasWindowsRules(to)
    if (!followsWindows) throw error
  }

  const again = (): Task => whenFree(once, HELD_OPEN, patience)
  const target = yield* quietly(lstat(to))
  if (!target?.isFile() || target.mode & 0o200) return yield* again()

  yield* quietly(chmod(to, target.mode | 0o200))
  yield* orUndo(again(), () => chmod(to, target.mode))
}

/** On Windows and on its shares, a file that is open or read-only cannot be replaced. */
export function* hasWindowsRules(path: string): Task<boolean> {
  const type = yield* filesystemType(dirname(path))
  return followsWindowsRules(type)
}

/** `undefined` if it cannot be known. */
export function* filesystemType(path: string): Task<number | undefined> {
  if (!HAS_FILESYSTEM_TYPES) return undefined

  const filesystem = yield* quietly(perform<StatsFs>('pool', 'statfs', [path]))
  return filesystem?.type
}

const PATIENCE_MS = 5000

/** Tries again for about `patience` ms while a virus scanner, an indexer or a reader has a file open. */
export function* whenFree<T>(
  attempt: () => Task<T>,
  codes: string[],
  patience = PATIENCE_MS,
  signal?: AbortSignal,
): Task<T> {
  for (let delay = 10; ; delay *= 2) {
    try {
      return yield* attempt()
    } catch (error) {
      if (delay > patience || !hasCode(error, ...codes)) throw error
    }

    yield* sleep(delay, signal)
  }
}

/** Resolves once a thread of the pool has been free. It touches no filesystem. */
export function poolAnswers(): Promise<unknown> {
  const NO_SUCH_DESCRIPTOR = 2 ** 31 - 1
  return later(nodeFs, 'fstat', [NO_SUCH_DESCRIPTOR]).catch(() => {})
}

/** Writes every byte: a full disk first shows as a short write, and only the next one says ENOSPC. */
export function* write(fd: number, bytes: Uint8Array, position: number | null): Task {
  for (let done = 0; done < bytes.length; ) {
    const at = position === null ? null : position + done
    const count = yield* perform<number>('record', 'write', [fd, bytes, done, bytes.length - done, at])
    if (count === 0)
      throw Object.assign(new Error('EIO: nothing was written'), { code: 'EIO', syscall: 'write' })
    done += count
  }
}

/** The same for several chunks, which are not copied unless the write is cut short. */
export function* writeAll(fd: number, chunks: Uint8Array[], length: number, position: number): Task {
  if (chunks.length === 1) return yield* write(fd, chunks[0] as Uint8Array, position)
  const done = yield* perform<number>('record', 'writev', [fd, chunks, position])
  if (done < length) yield* write(fd, Buffer.concat(chunks).subarray(done), position + done)
}

/**
 * Reads into `buffer` until it has `enough` bytes or the file ends, and returns the filled part.
 * With a byte to spare in the buffer, one call also shows whether the file is longer than expected.
 */
export function* read(fd: number, buffer: Buffer, position: number, enough = buffer.length): Task<Buffer> {
  let done = 0
  while (done < enough) {
    const count = yield* readSome(fd, buffer, done, buffer.length - done, position + done)
    if (count === 0) break
    done += count
  }
  return buffer.subarray(0, done)
}

const CHUNK = 256 * 1024

/** The SHA-256 of a file's bytes from `start` up to `end`. */
export function* sha256(fd: number, start: number, end: number, signal?: AbortSignal): Task<string> {
  const hash = builtIn('node:crypto').createHash('sha256')
  const buffer = Buffer.allocUnsafe(Math.min(end - start, CHUNK))

  for (let position = start; position < end; position += CHUNK) {
    throwIfAborted(signal)
    hash.update(yield* read(fd, buffer.subarray(0, end - position), position))
  }
  return hash.digest('hex')
}

/** Gives the number of bytes copied. */
export function* copy(from: number, to: number, beforeWrite?: () => Task): Task<number> {
  const buffer = Buffer.allocUnsafe(CHUNK)
  for (let position = 0; ; position += CHUNK) {
    const bytes = yield* read(from, buffer, position)
    if (beforeWrite) yield* beforeWrite()
    yield* write(to, bytes, position)
    if (bytes.length < CHUNK) return position + bytes.length
  }
}

export function* sameBytes(a: number, b: number, size: number): Task<boolean> {
  for (let position = 0; position < size; position += CHUNK) {
    const length = Math.min(CHUNK, size - position)
    const left = yield* read(a, Buffer.allocUnsafe(length), position)
    if (!left.equals(yield* read(b, Buffer.allocUnsafe(length), position))) return false
  }
  return true
}

/** Opens a file for the time of `use`. Pass `openOnce` as `opener` not to wait for a busy file. */
export function* withOpen<T>(
  path: string,
  flags: number,
  use: (fd: number) => Task<T>,
  opener = open,
): Task<T> {
  return yield* using(yield* opener(path, flags, 0o666), use)
}

export function using<T>(fd: number, use: (fd: number) => Task<T>): Task<T> {
  return finishing(use(fd), () => close(fd))
}
