// Building errors, and making a system error name the caller's file.

import type { BigIntStats, Stats } from 'node:fs'
import { types } from 'node:util'
import { codeOf, hasCode } from './platform/codes.js'
import { ownError, type Task } from './task.js'

/** Gives an option, or an option with a value, as the reader of a message would type it. */
export let spell = (option: string, value?: string | true): string => {
  if (option === 'lock.path') return 'lock: { path }'
  return `${option}: ${value === true ? value : `'${value}'`}`
}

/** For the command, whose users type flags. */
export function spellOptionsWith(other: typeof spell): void {
  spell = other
}

/** Errors whose message already names the caller's file. */
const explained = new WeakSet<object>()

/** Adds a sentence to the message of an error of ours. */
export function addTo<E extends Error>(error: E, more: string): E {
  error.message = `${error.message.replace(/\.?$/, '.')} ${more}`
  explained.add(error)
  return error
}

/** Who holds or held a lock. Fields that the lock file does not give are absent. */
export interface LockOwner {
  pid: number
  host?: string
  /** When the lock was taken. */
  since?: Date
  /** The job that `shadowfile lock` runs under the lock. */
  jobPid?: number
}

/**
 * An error of this package's own. System errors keep Node's `code` and are plain `Error`s.
 * @example
 * if (error instanceof ShadowFileError && error.code === 'ELOCKED') console.log(error.owner?.pid)
 */
export class ShadowFileError extends Error {
  override name = 'ShadowFileError'
  /** The target or the lock file. */
  readonly path: string
  readonly code: string
  /** ELOCKED and EDEADLK: the holder, where it is known. */
  declare owner?: LockOwner
  /** True when the target had already been changed. */
  declare committed?: boolean
  /** Where in the file an edit was refused, counted from 1. */
  declare line?: number
  declare column?: number
  /** ESCHEMA: the schema's own issues. Not enumerable, since they can quote the file's values. */
  declare issues?: readonly {
    readonly message: string
    readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined
  }[]

  constructor(code: string, path: string, problem: string, details?: { owner?: LockOwner; cause?: unknown }) {
    super(`${code}: '${path}' ${problem}`, details)
    ownError(this)
    this.code = code
    this.path = path
    if (details?.owner) this.owner = details.owner
  }
}

/** Not `instanceof`: inside Jest, Node's own errors come from another realm. */
function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error)
}

/** Gives `undefined` in place of an error with one of `codes`. */
export function* unless<T>(codes: string[], task: Task<T>): Task<T | undefined> {
  try {
    return yield* task
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined
    throw error
  }
}

/** Gives false in place of an error with one of `codes`, and true otherwise. */
export function* succeeds(codes: string[], task: Task<unknown>): Task<boolean> {
  try {
    yield* task
    return true
  } catch (error) {
    if (hasCode(error, ...codes)) return false
    throw error
  }
}

/** Makes a system error name the caller's file. The first explanation stands; other errors pass. */
export function explain(error: unknown, action: string, path: string, advice?: string): unknown {
  const { errno, syscall, message } = (error ?? {}) as NodeJS.ErrnoException
  const code = codeOf(error)
  const isFromSystem = syscall || code === 'ERR_ACCESS_DENIED'
  if (!isFromSystem || explained.has(error as object)) return error

  // The name of a temporary file means nothing to the reader.
  const cause = message.replace(`${code}: `, '').replace(/ '[^']*\.shadow'( ->)?| -> '[^']*\.shadow'/g, '')
  const text = `${code}: cannot ${action} '${path}': ${advice ? `${advice} (${cause})` : cause}`
  const named = Object.assign(new Error(text, { cause: error }), { code, errno, syscall, path })

  explained.add(named)
  return ownError(named)
}

export function* explaining<T>(action: string, path: string, task: Task<T>): Task<T> {
  try {
    return yield* task
  } catch (error) {
    throw explain(error, action, path)
  }
}

/** Marks an error that was raised after the target changed. */
export function committed(error: unknown): Error {
  const markable = isError(error) && Object.isExtensible(error)
  return Object.assign(markable ? error : new Error(messageOf(error), { cause: error }), { committed: true })
}

export function isCommitted(error: unknown): boolean {
  return (error as ShadowFileError | undefined)?.committed === true
}

/** Runs the part of a commit that comes after the target has changed. */
export function* afterChange<T>(task: Task<T>): Task<T> {
  try {
    return yield* task
  } catch (error) {
    throw committed(error)
  }
}

/** Names what stands where a regular file was expected. */
export function kindOf(stats: Stats | BigIntStats): string {
  if (stats.isDirectory()) return 'a directory'
  if (stats.isSymbolicLink()) return 'a symlink'
  if (stats.isFIFO()) return 'a FIFO'
  if (stats.isSocket()) return 'a socket'
  return stats.isBlockDevice() ? 'a block device' : 'a character device'
}

export function checkRegular(path: string, stats: Stats | BigIntStats, toBe: 'read' | 'replaced'): void {
  if (stats.isFile()) return

  const code = stats.isDirectory() ? 'EISDIR' : 'EINVAL'
  throw new ShadowFileError(code, path, `is ${kindOf(stats)}. Only a regular file can be ${toBe}.`)
}
