// Text as lines, and how long a line may be.

import { ShadowFileError } from '../sys/errors.js'
import { type Encoding, MAX_STRING_LENGTH } from './encoding.js'

export interface Block {
  lines: string[]
  /** The ending of all these lines, or of each. It is '' for a last line that has none. */
  endings: string | string[]
}

export const BLOCK_BYTES = 64 * 1024

/** The longest line ending: CRLF in UTF-16. */
export const ENDING_BYTES = 4

export function splitLines(text: string): Block {
  const only = !text.includes('\r') ? '\n' : /\r(?!\n)|(?<!\r)\n/.test(text) ? undefined : '\r\n'
  if (only && text.endsWith(only)) return { lines: text.slice(0, -only.length).split(only), endings: only }

  const lines = text.split(/\r\n?|\n/)
  if (lines.at(-1) === '') lines.pop()
  return { lines, endings: [...(text.match(/\r\n?|\n/g) ?? []), ''] }
}

/** The most bytes that a line may have, without its ending. */
export function lineLimit(maxLineBytes = 64 * 1024 * 1024): number {
  return Math.min(maxLineBytes, MAX_STRING_LENGTH - ENDING_BYTES)
}

/** The index of the first line over the limit, or -1. */
export function findTooLong(lines: string[], encoding: Encoding, limit: number): number {
  return lines.findIndex((line) => encoding.byteLength(line) > limit)
}

export function lineTooLong(path: string, line: number, limit: number): ShadowFileError {
  const problem = `line ${line} is longer than ${limit} bytes. Raise \`maxLineBytes\` to allow it.`
  return Object.assign(new ShadowFileError('EFBIG', path, problem), { line })
}
