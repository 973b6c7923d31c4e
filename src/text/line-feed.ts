// The lines that `rewrite` hands to a generator, and the endings for the lines that come back.
import { type Block, endingAt, type LineReader } from './line-reader.js'

/** How many unusual endings are remembered for a generator that reads far ahead of its output. */
const REMEMBERED = 2 ** 20

/** Not a generator itself, which would cost several more promises a line. */
export class LineFeed implements AsyncIterableIterator<string> {
  /** Set if reading failed, even if the generator caught the error. */
  failure: { error: unknown } | undefined
  /** The line last handed out, and its ending. */
  line: string | undefined
  ending = '\n'
  readonly #reader: LineReader
  readonly #onLine: () => void
  #block: Block = { lines: [], endings: '' }
  #index = 0
  #loading: Promise<unknown> | undefined
  #ended = false
  #read = 0
  #written = 0
  /** The line that an identity edit would write next, where that is known. */
  #expected: string | undefined
  /** By line index. Dropped once the output is known to differ from the input. */
  #unusual: Map<number, string> | undefined = new Map()

  constructor(reader: LineReader, onLine: () => void) {
    this.#onLine = onLine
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
    this.#onLine()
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
