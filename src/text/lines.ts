// Reads a file as lines, a block at a time, for the editors and the follower.

import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { runAsync, type Task, throwIfAborted } from '../sys/task.js'
import { Encoding, MAX_STRING_LENGTH } from './encoding.js'
import type { RewriteOptions } from './options.js'

export const BLOCK_BYTES = 65_536

/** The longest line ending: CRLF in UTF-16. */
const ENDING_BYTES = 4

export interface Lines {
  lines: string[]
  /** The ending of all these lines, or of each. It is '' for a last line that has none. */
  endings: string | string[]
  /** Why the line after these cannot be read. */
  failure?: Error
}

export interface Block extends Lines {
  /** The bytes that the block takes up in the file. */
  bytes: Buffer
  /** Whether the read met the end of the file. */
  isLast: boolean
}

export interface BlockRequest {
  fd: number
  encoding: Encoding
  options: { maxLineBytes?: number | undefined; invalid?: 'error' | 'replace' | undefined }
  position: number
  /** The number of the block's first line, for errors. */
  line: number
  /** How many bytes at `position` belong to no line, such as a BOM. */
  skip: number
  /** For a file that is still being written: its size. A last line without an ending is then left unread. */
  growingSize?: number
}

/** Gives the whole lines at `position`. `first` is the result of reading BLOCK_BYTES there. */
export function* readBlock(request: BlockRequest, first: Buffer): Task<Block> {
  const { fd, encoding, position, skip, growingSize } = request
  const isGrowing = growingSize !== undefined
  const longest = skip + lineLimit(request) + ENDING_BYTES
  let bytes = first

  for (let length = BLOCK_BYTES; ; ) {
    const isLast = bytes.length < length
    let end = isLast && !isGrowing ? bytes.length : encoding.lastLineEnd(bytes)
    // A CR at the end of the buffer may be half of a CRLF. A follower cannot wait for the other half.
    if (!isLast && !isGrowing && encoding.endsInCr(bytes))
      end = encoding.lastLineEnd(bytes.subarray(0, -encoding.unit))

    if (end <= skip && bytes.length > longest)
      return { lines: [], endings: '', failure: tooLong(request, 0), bytes: bytes.subarray(0, 0), isLast }
    if (end > skip || isLast)
      return { ...decodeLines(request, bytes.subarray(skip, end)), bytes: bytes.subarray(0, end), isLast }

    // Doubling keeps the time for a long line linear.
    length = Math.min(length * 2, longest + 2 - (longest % 2))
    const available = (growingSize ?? Infinity) - position
    bytes = yield* fs.read(fd, Buffer.allocUnsafeSlow(Math.min(length, available)), position)
  }
}

export function endingAt({ endings }: Lines, index: number): string {
  return typeof endings === 'string' ? endings : (endings[index] as string)
}

function decodeLines(request: BlockRequest, bytes: Buffer): Lines {
  const { encoding } = request
  const limit = lineLimit(request)

  const text = encoding.tryDecode(bytes)
  if (text === undefined) return decodeEachLine(request, bytes)

  const split = splitLines(text)
  const fits = bytes.length <= limit || split.lines.every((line) => encoding.byteLength(line) <= limit)
  return fits ? split : decodeEachLine(request, bytes)
}

/** The slow path, for a block with a bad line. It stops at the first line that is an error. */
function decodeEachLine(request: BlockRequest, bytes: Buffer): Lines {
  const { encoding, options, line } = request
  const lines: string[] = []
  const endings: string[] = []
  let start = 0

  try {
    for (const end of encoding.lineEnds(bytes)) {
      const own = bytes.subarray(start, end)
      const split = splitLines(encoding.suitedTo(own).decode(own, line + lines.length, options.invalid))
      const ending = endingAt(split, 0)
      if (own.length - encoding.byteLength(ending) > lineLimit(request)) throw tooLong(request, lines.length)

      lines.push(split.lines[0] as string)
      endings.push(ending)
      start = end
    }
    return { lines, endings }
  } catch (error) {
    return { lines, endings, failure: error as Error }
  }
}

function splitLines(text: string): Lines {
  const only = !text.includes('\r') ? '\n' : /\r(?!\n)|(?<!\r)\n/.test(text) ? undefined : '\r\n'
  if (only && text.endsWith(only)) return { lines: text.slice(0, -only.length).split(only), endings: only }

  const lines = text.split(/\r\n?|\n/)
  if (lines.at(-1) === '') lines.pop()
  return { lines, endings: [...(text.match(/\r\n?|\n/g) ?? []), ''] }
}

/** The most bytes that a line may have, without its ending. */
function lineLimit({ options }: BlockRequest): number {
  return Math.min(options.maxLineBytes ?? 64 * 1024 * 1024, MAX_STRING_LENGTH - 2 * ENDING_BYTES)
}

function tooLong(request: BlockRequest, index: number): ShadowFileError {
  const line = request.line + index
  const problem = `line ${line} is longer than ${lineLimit(request)} bytes. Raise \`maxLineBytes\` to allow it.`
  return Object.assign(new ShadowFileError('EFBIG', request.encoding.path, problem), { line })
}

/** Reads a finished file for an editor, one block ahead of the caller. */
export class LineReader {
  encoding!: Encoding
  /** The ending for new lines. */
  ending = '\n'
  readonly #file: { path: string; fd: number; size: number }
  readonly #options: RewriteOptions
  readonly #buffer = Buffer.allocUnsafeSlow(BLOCK_BYTES)
  #first: Lines | undefined
  #ahead: Promise<Buffer> | undefined
  #position = 0
  #line = 1

  constructor(file: { path: string; fd: number; size: number }, options: RewriteOptions) {
    this.#file = file
    this.#options = options
  }

  /** Learns the file's encoding and line ending. */
  async start(): Promise<void> {
    this.encoding = new Encoding(this.#file.path, await this.#readAhead(), this.#options.encoding)
    if (this.encoding.fallback) await this.#checkBom()

    this.#first = await this.next()
    if (this.#first) this.ending = usualEnding(this.#first)
  }

  /** `undefined` at the end of the file. */
  async next(): Promise<Lines | undefined> {
    const first = this.#first
    this.#first = undefined
    if (first || !this.#ahead) return first

    const block = await this.#readBlock()
    if (block.failure) throw block.failure
    // The disk works while the caller does.
    if (!block.isLast) this.#readAhead().catch(() => {})

    const totalBytes = Math.max(this.#position, this.#file.size)
    this.#options.onProgress?.({ bytesRead: this.#position, totalBytes })
    return block.lines.length > 0 ? block : undefined
  }

  /** No read may be in flight when the descriptor is closed. */
  async stop(): Promise<void> {
    await this.#ahead?.catch(() => {})
  }

  /** Reads the file once in advance, because all of it must be edited in one encoding. */
  async #checkBom(): Promise<void> {
    while (this.encoding.fallback) {
      const { bytes, isLast, failure } = await this.#readBlock()
      this.encoding = this.encoding.suitedTo(bytes)
      if (isLast || failure) break
      await this.#readAhead()
    }

    this.#position = 0
    this.#line = 1
    await this.#readAhead()
  }

  async #readBlock(): Promise<Block> {
    throwIfAborted(this.#options.signal)
    const { encoding } = this
    const position = this.#position
    const skip = position === 0 ? encoding.bom.length : 0
    const request = { fd: this.#file.fd, encoding, options: this.#options, position, line: this.#line, skip }

    const first = (await this.#ahead) as Buffer
    this.#ahead = undefined
    const block = await runAsync(explaining('read', this.#file.path, readBlock(request, first)))

    this.#position += block.bytes.length
    this.#line += block.lines.length
    return block
  }

  #readAhead(): Promise<Buffer> {
    const reading = fs.read(this.#file.fd, this.#buffer, this.#position)
    this.#ahead = runAsync(explaining('read', this.#file.path, reading))
    return this.#ahead
  }
}

/** The commonest ending; of equals, the first to appear. */
function usualEnding({ endings }: Lines): string {
  if (typeof endings === 'string') return endings

  const counts = new Map<string, number>()
  for (const ending of endings) if (ending) counts.set(ending, (counts.get(ending) ?? 0) + 1)
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0] ?? '\n'
}
