// Reads a file as lines, a block at a time.

import { throwIfAborted } from '../sys/abort.js'
import { explaining, type ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { runAsync } from '../sys/task.js'
import type { Shadow } from '../write/shadow.js'
import { Encoding } from './encoding.js'
import { BLOCK_BYTES, type Block, findTooLong, lineLimit, lineTooLong, splitLines } from './lines.js'
import { type EditOptions, missing } from './options.js'

export interface RewriteOptions extends EditOptions {
  /** A longer line is refused with EFBIG. Default 64 MiB. */
  maxLineBytes?: number
  /** Called as the file is read. */
  onProgress?: (progress: { bytesRead: number; totalBytes: number }) => void
}

export { BLOCK_BYTES, type Block }

export function endingAt({ endings }: Block, index: number): string {
  return typeof endings === 'string' ? endings : (endings[index] as string)
}

/** The commonest ending; of equals, the first to appear. */
function usualEnding({ endings }: Block): string {
  if (typeof endings === 'string') return endings
  const counts = new Map<string, number>()
  for (const ending of endings) if (ending) counts.set(ending, (counts.get(ending) ?? 0) + 1)
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0] ?? '\n'
}

export class LineReader {
  encoding!: Encoding
  /** The ending for new lines. */
  ending = '\n'
  readonly #shadow: Shadow
  readonly #options: RewriteOptions
  readonly #limit: number
  readonly #buffer = Buffer.allocUnsafeSlow(BLOCK_BYTES)
  #first: Block | undefined
  #ahead: Promise<Buffer> | undefined
  #position = 0
  #line = 1

  constructor(shadow: Shadow, options: RewriteOptions) {
    this.#shadow = shadow
    this.#options = options
    this.#limit = lineLimit(options.maxLineBytes)
  }

  /** Learns the file's encoding and line ending. */
  async start(): Promise<void> {
    const { path, base } = this.#shadow
    if (!base) throw missing(path)
    this.encoding = new Encoding(path, await this.#read(this.#buffer), this.#options.encoding)
    this.#position = this.encoding.bom.length
    this.#ahead = this.#read(this.#buffer)
    this.#first = await this.next()
    if (this.#first) this.ending = usualEnding(this.#first)
  }

  /** `undefined` at the end of the file. */
  async next(): Promise<Block | undefined> {
    const first = this.#first
    this.#first = undefined
    if (first || !this.#ahead) return first
    throwIfAborted(this.#shadow.settings.signal)
    let [bytes, size] = [await this.#ahead, BLOCK_BYTES]
    // Doubling keeps the time for a long line linear. The 4 bytes are room for its ending.
    while (bytes.length === size && this.encoding.wholeLines(bytes) === 0) {
      if (size >= this.#limit + 4) throw this.#tooLong(0)
      size = Math.min(size * 2, this.#limit + 4)
      bytes = await this.#read(Buffer.allocUnsafeSlow(size))
    }
    const ended = bytes.length < size
    if (!ended) bytes = bytes.subarray(0, this.encoding.wholeLines(bytes))
    const text = this.encoding.decode(bytes, this.#line)
    this.#position += bytes.length
    // The disk works while the caller does. A part line at the end is simply read again.
    this.#ahead = ended ? undefined : this.#read(this.#buffer)
    this.#ahead?.catch(() => {})
    const block = splitLines(text)
    if (bytes.length > this.#limit) {
      const index = findTooLong(block.lines, this.encoding, this.#limit)
      if (index >= 0) throw this.#tooLong(index)
    }
    this.#line += block.lines.length
    const totalBytes = Math.max(this.#position, this.#shadow.base?.stats.size ?? 0)
    this.#options.onProgress?.({ bytesRead: this.#position, totalBytes })
    return block.lines.length > 0 ? block : undefined
  }

  /** No read may be in flight when the descriptor is closed. */
  async stop(): Promise<void> {
    const ahead = this.#ahead
    this.#ahead = undefined
    await ahead?.catch(() => {})
  }

  #read(buffer: Buffer): Promise<Buffer> {
    const { path, base } = this.#shadow
    return runAsync(explaining('read', path, fs.read(base?.fd ?? -1, buffer, this.#position)))
  }

  #tooLong(index: number): ShadowFileError {
    return lineTooLong(this.#shadow.path, this.#line + index, this.#limit)
  }
}
