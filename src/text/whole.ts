// All of an open file, as text.

import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import type { Task } from '../sys/task.js'
import { Encoding, MAX_STRING_LENGTH, type TextEncoding } from './encoding.js'

export const MAX_TEXT_BYTES = 256 * 1024 * 1024

const LEAST_GROWTH = 8 * 1024

/** `size` is only a hint: the file may have grown since, and those in /proc claim to be empty. */
export function* readWhole(
  path: string,
  fd: number,
  size: number,
  limit: number,
  option: TextEncoding | undefined,
): Task<{ text: string; encoding: Encoding }> {
  const bytes = yield* explaining('read', path, readToEnd(path, fd, size, Math.min(limit, MAX_STRING_LENGTH)))
  const encoding = new Encoding(path, bytes, option)

  return { text: encoding.decode(bytes.subarray(encoding.bom.length), 1), encoding }
}

function* readToEnd(path: string, fd: number, size: number, limit: number): Task<Buffer> {
  if (size > limit) throw tooLarge(path, `${size}`, limit)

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
