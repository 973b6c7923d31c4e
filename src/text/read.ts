// Reads a whole file as text. The readers take no lock and create nothing.

import { checkOptions, oneOf, type Rules, SIGNAL, SIZE } from '../sys/arguments.js'
import { checkRegular, explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { absolutePath, type FilePath, refreshName } from '../sys/paths.js'
import { hasCode, STALE_DESCRIPTOR } from '../sys/platform/codes.js'
import { FOR_READING } from '../sys/platform/files.js'
import { quietly, runAsync, runSync, type Task, throwIfAborted } from '../sys/task.js'
import { openingOne } from '../sys/wait.js'
import { ENCODING, Encoding, MAX_STRING_LENGTH, type TextEncoding } from './encoding.js'

/** The options of `readJson`, which `readText` has too. */
export interface ReadOptions<T> {
  /** The result for a missing file, or a blank JSON file. Without it, those are errors. */
  default?: T | undefined
  /** For a file without a byte-order mark. Default `'utf8'`. */
  encoding?: TextEncoding | undefined
  /** A larger file is refused with EFBIG. Default 256 MiB for text and 32 MiB for JSON. */
  maxBytes?: number | undefined
  signal?: AbortSignal | undefined
}

/** The options of `readText`. */
export interface ReadTextOptions extends ReadOptions<string> {
  /** `'replace'` gives U+FFFD for bytes that cannot be decoded. Default `'error'`, which is EILSEQ. */
  invalid?: 'error' | 'replace' | undefined
}

export const MAX_TEXT_BYTES = 256 * 1024 * 1024
export const INVALID: Rules[string] = /* @__PURE__ */ oneOf('error', 'replace')
export const READ_RULES: Rules = { encoding: ENCODING, maxBytes: SIZE, signal: SIGNAL }

const LEAST_GROWTH = 8192

/**
 * Reads a file's text as `updateText` sees it: decoded by its byte-order mark, and without that mark.
 * @throws ENOENT without `default`, EILSEQ for bytes that the encoding does not allow, EFBIG, and EISDIR or
 * EINVAL for what is not a regular file.
 * @example
 * console.log(await readText('motd.txt', { default: 'Welcome' }))
 */
export function readText(path: FilePath, options?: ReadTextOptions): Promise<string> {
  return runAsync(fromFile(path, options))
}

/** The blocking twin of {@link readText}. */
export function readTextSync(path: FilePath, options?: ReadTextOptions): string {
  return runSync(fromFile(path, options))
}

function* fromFile(file: FilePath, options?: ReadTextOptions): Task<string> {
  const path = absolutePath(file)
  return yield* textFrom(path, path, options)
}

/** The text of `path`, whose content is in the file `source`, or nowhere if it is missing. */
export function* textFrom(path: string, source: string | undefined, given?: ReadTextOptions): Task<string> {
  const isString = (value: unknown): boolean => typeof value === 'string'
  const options = checkOptions(path, given, {
    default: ['a string', isString],
    ...READ_RULES,
    invalid: INVALID,
  })
  const text = yield* load(path, source, options, MAX_TEXT_BYTES)

  return text ?? (options.default as string)
}

/** `undefined` for a missing file that has a default. */
export function* load(
  path: string,
  source: string | undefined,
  options: ReadOptions<unknown> & Pick<ReadTextOptions, 'invalid'>,
  defaultLimit: number,
): Task<string | undefined> {
  const { encoding, invalid, maxBytes = defaultLimit, signal } = options

  function* attempt(): Task<string | undefined> {
    const fd = source && (yield* openToRead(source, fs.open(source, FOR_READING, 0, signal)))
    if (typeof fd !== 'number') return undefined

    try {
      const stats = yield* fs.fstat(fd)
      checkRegular(path, stats, 'read')
      return (yield* readWhole(path, { fd, stats }, maxBytes, encoding, invalid)).text
    } finally {
      // Nothing was written, so a failed close loses nothing.
      yield* quietly(fs.close(fd))
    }
  }

  throwIfAborted(signal)
  // Over NFS, a descriptor goes stale when another machine replaces its file.
  const reading = fs.whenFree(() => openingOne(attempt()), STALE_DESCRIPTOR, undefined, signal)
  const text = yield* explaining('read', path, reading)
  throwIfAborted(signal)

  if (text === undefined && options.default === undefined)
    throw new ShadowFileError('ENOENT', path, 'does not exist. Pass `default` to get that instead.')
  return text
}

/** Runs `opening`, an open of `path`, past NFS's cache of names. `undefined` if the file is missing. */
export function* openToRead(path: string, opening: Task<number>): Task<number | undefined> {
  yield* refreshName(path)

  try {
    return yield* opening
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined

    // A socket cannot be opened at all, and the system's error does not say why.
    const stats = yield* quietly(fs.stat(path))
    if (stats) checkRegular(path, stats, 'read')
    throw error
  }
}

interface OpenFile {
  fd: number
  /** The size is only a hint: the file may have grown, and those in /proc claim to be empty. */
  stats: { size: number }
  /** Its content, if that has been read already. */
  bytes?: Buffer | undefined
}

export function* readWhole(
  path: string,
  file: OpenFile,
  limit: number,
  option: TextEncoding | undefined,
  invalid?: ReadTextOptions['invalid'],
): Task<{ text: string; encoding: Encoding }> {
  const bytes = yield* explaining('read', path, readToEnd(path, file, Math.min(limit, MAX_STRING_LENGTH)))
  const encoding = new Encoding(path, bytes, option).suitedTo(bytes)

  return { text: encoding.decode(bytes.subarray(encoding.bom.length), 1, invalid), encoding }
}

function* readToEnd(path: string, { fd, stats: { size }, bytes }: OpenFile, limit: number): Task<Buffer> {
  if (size > limit) throw tooLarge(path, `${size}`, limit)
  if (bytes) return bytes

  // A read that stops at `size` with room to spare has met the end, which saves a second call.
  let buffer = Buffer.allocUnsafe(size === 0 ? LEAST_GROWTH : size + 1)
  let length = 0

  for (;;) {
    const count = yield* fs.readSome(fd, buffer, length, buffer.length - length, length)
    length += count

    if (length > limit) throw tooLarge(path, `at least ${length}`, limit)
    if (count === 0 || length === size) return buffer.subarray(0, length)
    if (length === buffer.length)
      buffer = Buffer.concat([buffer], Math.min(length * 2 + LEAST_GROWTH, limit + 1))
  }
}

function tooLarge(path: string, size: string, limit: number): ShadowFileError {
  const advice = 'Raise `maxBytes`, or use rewriteLines or followLines.'
  return new ShadowFileError('EFBIG', path, `has ${size} bytes, and the limit is ${limit}. ${advice}`)
}
