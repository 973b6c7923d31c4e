// Reads a whole file as the editors do, with no lock and no trace.

import { throwIfAborted } from '../sys/abort.js'
import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { checkRegular } from '../sys/kinds.js'
import { absolutePath, type FilePath } from '../sys/paths.js'
import { quietly, runAsync, runSync, type Task } from '../sys/task.js'
import { checkOptions, type Rules, SIGNAL, SIZE } from '../sys/validate.js'
import { openingOne } from '../sys/wait.js'
import { ENCODING, type TextEncoding } from './encoding.js'
import { openToRead, patiently } from './open.js'
import { MAX_TEXT_BYTES, readWhole } from './whole.js'

/** The options of `readText` and `readJson`. */
export interface ReadOptions<T> {
  /** The result for a missing file, or a blank JSON file. Without it, those are errors. */
  default?: T
  /** For a file without a byte-order mark. Default `'utf8'`. */
  encoding?: TextEncoding
  /** A larger file is refused with EFBIG. Default 256 MiB for text and 32 MiB for JSON. */
  maxBytes?: number
  signal?: AbortSignal
}

/** @internal */
export const READ_RULES: Rules = { encoding: ENCODING, maxBytes: SIZE, signal: SIGNAL }
const TEXT_RULES: Rules = { default: ['a string', (value) => typeof value === 'string'], ...READ_RULES }

/** @internal The text of `path`, whose content is in the file `source`, or nowhere if it is missing. */
export function* textFrom(
  path: string,
  source: string | undefined,
  given?: ReadOptions<string>,
): Task<string> {
  const options = checkOptions(path, given, TEXT_RULES)
  const text = yield* load(path, source, options, MAX_TEXT_BYTES)

  return text ?? (options.default as string)
}

/** @internal `undefined` for a missing file that has a default. */
export function* load(
  path: string,
  source: string | undefined,
  { default: fallback, encoding, maxBytes, signal }: ReadOptions<unknown>,
  defaultLimit: number,
): Task<string | undefined> {
  throwIfAborted(signal)

  let text: string | undefined
  if (source !== undefined) {
    const attempt = () => openingOne(readOnce(path, source, maxBytes ?? defaultLimit, encoding))
    text = yield* explaining('read', path, patiently(attempt, signal))
  }
  throwIfAborted(signal)

  if (text === undefined && fallback === undefined)
    throw new ShadowFileError('ENOENT', path, 'does not exist. Pass `default` to get that instead.')
  return text
}

function* readOnce(
  path: string,
  source: string,
  limit: number,
  encoding: TextEncoding | undefined,
): Task<string | undefined> {
  const fd = yield* openToRead(source)
  if (fd === undefined) return undefined

  try {
    const stats = yield* fs.fstat(fd)
    checkRegular(path, stats, 'read')

    const { text } = yield* readWhole(path, fd, stats.size, limit, encoding)
    return text
  } finally {
    // Nothing was written, so a failed close loses nothing.
    yield* quietly(fs.close(fd))
  }
}

function* fromFile(file: FilePath, options?: ReadOptions<string>): Task<string> {
  const path = absolutePath(file)
  return yield* textFrom(path, path, options)
}

/**
 * Reads a file's text as `updateText` sees it: decoded by its byte-order mark, and without that mark.
 * @throws ENOENT without `default`, EILSEQ for bytes that the encoding does not allow, EFBIG, and EISDIR or
 * EINVAL for what is not a regular file.
 * @example
 * console.log(await readText('motd.txt', { default: 'Welcome' }))
 */
export function readText(path: FilePath, options?: ReadOptions<string>): Promise<string> {
  return runAsync(fromFile(path, options))
}

/** The blocking twin of {@link readText}. */
export function readTextSync(path: FilePath, options?: ReadOptions<string>): string {
  return runSync(fromFile(path, options))
}
