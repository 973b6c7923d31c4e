// The input and output of a line edit: the old file's lines, and new lines in its encoding and with its endings.
import { throwIfAborted } from '../sys/abort.js'
import { explaining } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { runAsync } from '../sys/task.js'
import type { Shadow } from '../write/shadow.js'
import { Encoding } from './encoding.js'
import { BLOCK_BYTES, type Block, endingAt, type Lines, readBlock } from './lines.js'
import { missing, type RewriteOptions } from './options.js'

/** Reads the file that `shadow` will replace, one block ahead of the caller. */
export class LineReader {
  encoding!: Encoding
  /** The ending for new lines. */
  ending = '\n'
  readonly #shadow: Shadow
  readonly #base: NonNullable<Shadow['base']>
  readonly #options: RewriteOptions
  readonly #buffer = Buffer.allocUnsafeSlow(BLOCK_BYTES)
  #first: Lines | undefined
  #ahead: Promise<Buffer> | undefined
  #position = 0
  #line = 1

  constructor(shadow: Shadow, options: RewriteOptions) {
    if (!shadow.base) throw missing(shadow.path)
    this.#shadow = shadow
    this.#base = shadow.base
    this.#options = options
  }

  /** Learns the file's encoding and line ending. */
  async start(): Promise<void> {
    this.encoding = new Encoding(this.#shadow.path, await this.#readAhead(), this.#options.encoding)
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

    const totalBytes = Math.max(this.#position, this.#base.stats.size)
    this.#options.onProgress?.({ bytesRead: this.#position, totalBytes })
    return block.lines.length > 0 ? block : undefined
  }

  /** No read may be in flight when the descriptor is closed. */
  async stop(): Promise<void> {
    await this.#ahead?.catch(() => {})
  }

  /** Reads the file once in advance, because all of it must be edited in one encoding. */
  async #checkBom(): Promise<void> {
    for (let isDone = false; !isDone; await this.#readAhead()) {
      const { bytes, isLast, failure } = await this.#readBlock()
      this.encoding = this.encoding.suitedTo(bytes)

      isDone = isLast || failure !== undefined || !this.encoding.fallback
      if (isDone) [this.#position, this.#line] = [0, 1]
    }
  }

  async #readBlock(): Promise<Block> {
    throwIfAborted(this.#shadow.settings.signal)
    const { encoding } = this
    const position = this.#position
    const skip = position === 0 ? encoding.bom.length : 0
    const request = { fd: this.#base.fd, encoding, options: this.#options, position, line: this.#line, skip }

    const first = (await this.#ahead) as Buffer
    this.#ahead = undefined
    const block = await runAsync(explaining('read', this.#shadow.path, readBlock(request, first)))

    this.#position += block.bytes.length
    this.#line += block.lines.length
    return block
  }

  #readAhead(): Promise<Buffer> {
    const reading = fs.read(this.#base.fd, this.#buffer, this.#position)
    this.#ahead = runAsync(explaining('read', this.#shadow.path, reading))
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

/** How many unusual endings are remembered for a generator that reads far ahead of its output. */
const REMEMBERED = 1_048_576

/**
 * The lines that `rewrite` hands to a generator, and the endings for the lines that come back.
 * It is not a generator itself, which would cost several more promises a line.
 */
export class LineFeed implements AsyncIterableIterator<string> {
  /** Set if reading failed, even if the generator caught the error. */
  failure: { error: unknown } | undefined
  /** The line last handed out, and its ending. */
  line: string | undefined
  ending = '\n'
  readonly #reader: LineReader
  #block: Lines = { lines: [], endings: '' }
  #index = 0
  #loading: Promise<unknown> | undefined
  #ended = false
  #read = 0
  #written = 0
  /** The line that an edit which changes nothing would write next, where that is known. */
  #expected: string | undefined
  /** The endings that differ from the file's usual one, by line index. Dropped once the output differs. */
  #unusual: Map<number, string> | undefined = new Map()

  constructor(reader: LineReader) {
    this.#reader = reader
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<string>> {
    if (this.failure) return Promise.reject(this.failure.error)
    if (this.#ended) return Promise.resolve({ done: true, value: undefined })

    const value = this.#block.lines[this.#index]
    if (value === undefined) {
      this.#loading ??= this.#load()
      return this.#loading.then(() => this.next())
    }

    this.line = value
    this.ending = endingAt(this.#block, this.#index++)
    if (this.#read === this.#written) this.#expected = value
    if (this.ending !== this.#reader.ending && this.#unusual && this.#unusual.size < REMEMBERED)
      this.#unusual.set(this.#read, this.ending)
    this.#read++

    return Promise.resolve({ done: false, value })
  }

  /** The ending for the next line of output, or '' for the file's usual one. */
  endingFor(line: string): string {
    const index = this.#written++
    if (this.#expected !== undefined && line !== this.#expected) this.#unusual = undefined
    this.#expected = this.#read === this.#written + 1 ? this.line : undefined
    if (!this.#unusual) return index === this.#read - 1 || line === this.line ? this.ending : ''

    const ending = this.#unusual.size > 0 ? this.#unusual.get(index) : undefined
    if (ending !== undefined) this.#unusual.delete(index)
    return ending ?? ''
  }

  /** Ends the feed, for a generator that has kept hold of it. */
  async stop(): Promise<void> {
    this.#ended = true
    await this.#loading
  }

  async #load(): Promise<void> {
    try {
      const block = await this.#reader.next()
      if (block) this.#block = block
      else this.#ended = true
      this.#index = 0
    } catch (error) {
      this.failure = { error }
    }
    this.#loading = undefined
  }
}

/** Writes lines to `shadow`, a block at a time, while the caller makes the next block. */
export class LineWriter {
  /** Lines written so far. */
  count = 0
  readonly #shadow: Shadow
  readonly #reader: LineReader
  #text = ''
  /** The number of the line at which `#text` starts. */
  #line = 1
  /** The last line's ending, held back in case the file is to end without one. */
  #pendingEnding = ''
  #flushing: Promise<void> | undefined

  constructor(shadow: Shadow, reader: LineReader) {
    this.#shadow = shadow
    this.#reader = reader
    shadow.content.add(reader.encoding.bom)
  }

  get isFull(): boolean {
    return this.#text.length >= BLOCK_BYTES
  }

  /** With no `ending`, the line takes the file's. */
  put(line: string, ending: string): void {
    const usual = this.#reader.ending
    const previous = this.#pendingEnding
    this.#text += previous + (usual !== '\n' && line.includes('\n') ? line.replace(/\r?\n/g, usual) : line)
    this.#pendingEnding = ending || usual
    // A CR, an empty line and an LF would read as one ending.
    if (previous === '\r' && line === '' && this.#pendingEnding === '\n') this.#pendingEnding = '\r\n'
    this.count++
  }

  /** Starts to write what has gathered, once the previous write has ended. */
  async flush(): Promise<void> {
    throwIfAborted(this.#shadow.settings.signal)
    const bytes = this.#reader.encoding.encode(this.#text, this.#line)
    this.#text = ''
    this.#line = Math.max(this.count, 1)
    await this.#flushing
    if (!this.#shadow.content.add(bytes)) return
    this.#flushing = runAsync(this.#shadow.content.flush())
    this.#flushing.catch(() => {})
  }

  async end(finalEnding: boolean): Promise<void> {
    if (finalEnding) this.#text += this.#pendingEnding
    await this.flush()
    await this.#flushing
  }

  /** No write may be in flight when the descriptor is closed. */
  async stop(): Promise<void> {
    await this.#flushing?.catch(() => {})
  }
}
