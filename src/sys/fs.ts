// The file calls, as tasks. They look `fs` up at each call, so a mock is honoured and the real disk left alone.
import nodeFs, { type BigIntStats, type Stats, type StatsFs } from 'node:fs'
import nodePath from 'node:path'
import { gracefulFs } from './dependencies.js'
import { unless } from './errors.js'
import { GONE, HELD_OPEN, hasCode, NO_DESCRIPTORS } from './platform/codes.js'
import { followsWindowsRules, HAS_FILESYSTEM_TYPES } from './platform/files.js'
import { finishing, orUndo, quietly, type Resume, type Step, step, type Task } from './task.js'
import { sleep } from './wait.js'

export const { O_RDONLY, O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL, COPYFILE_FICLONE } = nodeFs.constants

type Calls = Record<string, (...args: unknown[]) => unknown>

function later<T>(from: object, name: string, args: unknown[]): Promise<T> {
  return new Promise((resolve, reject) => {
    const done = (error: Error | null, value: T): void => (error ? reject(error) : resolve(value))
    ;((from as Calls)[name] as Calls[string])(...args, done)
  })
}

class Call implements Step {
  constructor(
    readonly name: string,
    readonly args: unknown[],
  ) {}

  sync(): unknown {
    return ((nodeFs as unknown as Calls)[`${this.name}Sync`] as Calls[string])(...this.args)
  }

  async(resume: Resume): void {
    const done = (error: Error | null, value: unknown): void =>
      error ? resume.error(error) : resume.value(value)
    ;((nodeFs as unknown as Calls)[this.name] as Calls[string])(...this.args, done)
  }
}

/** Throwing an error for a missing file costs more than the lookup does. */
class Lstat implements Step {
  constructor(readonly path: string) {}

  sync(): unknown {
    return nodeFs.lstatSync(this.path, { throwIfNoEntry: false })
  }

  async(resume: Resume): void {
    nodeFs.lstat(this.path, (error, stats) =>
      error && error.code !== 'ENOENT' ? resume.error(error) : resume.value(error ? undefined : stats),
    )
  }
}

let hasMetHidden = false

function* perform<T>(name: string, args: unknown[]): Task<T> {
  try {
    return (yield new Call(name, args)) as T
  } catch (error) {
    if (hasCode(error, ...NO_DESCRIPTORS)) return yield* whenDescriptorIsFree(name, args, error)
    if (!hasCode(error, 'EACCES') || typeof args[0] !== 'string') throw error

    const hidden = yield* hiddenWorkingDirectory()
    if (!hidden) throw error

    hasMetHidden = true
    return (yield new Call(
      name,
      args.map((arg) => (typeof arg === 'string' ? seenFrom(hidden, arg) : arg)),
    )) as T
  }
}

let queued = 0

/** graceful-fs is for this alone: it hides the errors of chown and chmod, and its rename gives up too soon. */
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
  if (queued === 0) return perform('close', [fd])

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

function call<Args extends unknown[], T = void>(name: string): (...args: Args) => Task<T> {
  return (...args) => perform(name, args)
}

export const open = call<[path: string, flags: number, mode: number], number>('open')
export const readdir = call<[path: string], string[]>('readdir')
export const copyFile = call<[from: string, to: string, mode: number]>('copyFile')
export const fsync = call<[fd: number]>('fsync')
export const fstat = call<[fd: number], Stats>('fstat')
export const fchmod = call<[fd: number, mode: number]>('fchmod')
export const chmod = call<[path: string, mode: number]>('chmod')
export const fchown = call<[fd: number, uid: number, gid: number]>('fchown')
export const ftruncate = call<[fd: number, length: number]>('ftruncate')
export const futimes = call<[fd: number, atime: Date, mtime: Date]>('futimes')
export const lutimes = call<[path: string, atime: Date, mtime: Date]>('lutimes')
export const stat = call<[path: string], Stats>('stat')
const statfs = call<[path: string], StatsFs>('statfs')
export const statExactly = call<[path: string, options: { bigint: true }], BigIntStats>('stat')
export const fstatExactly = call<[fd: number, options: { bigint: true }], BigIntStats>('fstat')
export const link = call<[existing: string, path: string]>('link')
export const unlink = call<[path: string]>('unlink')
export const readlink = call<[path: string], string>('readlink')
export const mkdir = call<[path: string, options: { recursive: boolean }], string | undefined>('mkdir')
export const rmdir = call<[path: string]>('rmdir')

type Transfer = [fd: number, bytes: Uint8Array, offset: number, length: number, position: number | null]
export const readSome = call<Transfer, number>('read')
const writeSome = call<Transfer, number>('write')
const writeVector = call<[fd: number, chunks: Uint8Array[], position: number], number>('writev')
const lstatOrFail = call<[path: string], Stats>('lstat')
const renameOnce = call<[from: string, to: string]>('rename')

export function realpath(path: string): Task<string> {
  return step(
    () => nodeFs.realpathSync.native(path),
    () => later(nodeFs.realpath, 'native', [path]),
  )
}

/** `undefined` if nothing is there. */
export function* lstat(path: string): Task<Stats | undefined> {
  try {
    return (yield new Lstat(path)) as Stats | undefined
  } catch (error) {
    if (hasCode(error, ...GONE)) return undefined
    if (hasCode(error, 'EACCES')) return yield* unless(GONE, lstatOrFail(path))
    throw error
  }
}

/** Says whether it was there. */
export function* remove(path: string): Task<boolean> {
  try {
    yield* unlink(path)
    return true
  } catch (error) {
    if (hasCode(error, ...GONE)) return false
    throw error
  }
}

/** Replaces `to` as POSIX does, whatever its mode. It never deletes first. */
export function* rename(from: string, to: string, patience = LONG_PATIENCE_MS): Task {
  try {
    return yield* renameOnce(from, to)
  } catch (error) {
    if (!hasCode(error, ...HELD_OPEN)) throw error

    const followsWindows = yield* hasWindowsRules(to)
    if (!followsWindows) throw error
  }

  const again = (): Task => whenFree(() => renameOnce(from, to), HELD_OPEN, patience)
  const target = yield* quietly(lstat(to))
  if (!target?.isFile() || target.mode & 0o200) return yield* again()

  yield* quietly(chmod(to, target.mode | 0o200))
  yield* orUndo(again(), () => chmod(to, target.mode))
}

/** Under those, a file that is open or read-only cannot be replaced. */
export function* hasWindowsRules(path: string): Task<boolean> {
  const type = yield* filesystemType(nodePath.dirname(path))
  return followsWindowsRules(type)
}

/** `undefined` if it cannot be known. */
export function* filesystemType(path: string): Task<number | undefined> {
  if (!HAS_FILESYSTEM_TYPES) return undefined

  const filesystem = yield* quietly(statfs(path))
  return filesystem?.type
}

const LONG_PATIENCE_MS = 5000

/** Tries again for about `patience` ms while a virus scanner, an indexer or a reader has a file open. */
export function* whenFree<T>(attempt: () => Task<T>, codes: string[], patience = LONG_PATIENCE_MS): Task<T> {
  for (let delay = 10; ; delay *= 2) {
    try {
      return yield* attempt()
    } catch (error) {
      if (delay > patience || !hasCode(error, ...codes)) throw error
    }

    yield* sleep(delay)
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
    const count = yield* writeSome(
      fd,
      bytes,
      done,
      bytes.length - done,
      position === null ? null : position + done,
    )
    if (count === 0)
      throw Object.assign(new Error('EIO: nothing was written'), { code: 'EIO', syscall: 'write' })
    done += count
  }
}

/** The same for several chunks, which are not copied unless the write is cut short. */
export function* writeAll(fd: number, chunks: Uint8Array[], length: number, position: number): Task {
  if (chunks.length === 1) return yield* write(fd, chunks[0] as Uint8Array, position)
  const done = yield* writeVector(fd, chunks, position)
  if (done < length) yield* write(fd, Buffer.concat(chunks).subarray(done), position + done)
}

/** Reads into `buffer` until it is full or the file ends, and returns the filled part. */
export function* read(fd: number, buffer: Buffer, position: number): Task<Buffer> {
  let done = 0
  while (done < buffer.length) {
    const count = yield* readSome(fd, buffer, done, buffer.length - done, position + done)
    if (count === 0) break
    done += count
  }
  return buffer.subarray(0, done)
}

const CHUNK = 256 * 1024

/** Returns the number of bytes copied. */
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

export function sameContent(a: string, b: string): Task<boolean> {
  function* compare(first: number, second: number): Task<boolean> {
    const [{ size }, other] = [yield* fstat(first), yield* fstat(second)]
    if (size !== other.size) return false
    return yield* sameBytes(first, second, size)
  }

  return withOpen(a, O_RDONLY, (first) => withOpen(b, O_RDONLY, (second) => compare(first, second)))
}

export function* withOpen<T>(path: string, flags: number, use: (fd: number) => Task<T>): Task<T> {
  const fd = yield* open(path, flags, 0o666)
  return yield* using(fd, use)
}

export function using<T>(fd: number, use: (fd: number) => Task<T>): Task<T> {
  return finishing(use(fd), () => close(fd))
}
