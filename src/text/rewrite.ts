// The line editors: `rewriteLines` and `rewrite`.

import { FUNCTION, has, invalid, type Rules, SIZE } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { abortable, isThenable, quietly, runAsync, throwIfAborted, waitFor } from '../sys/task.js'
import { editInOrder } from '../write/locked.js'
import type { CommitResult } from '../write/result.js'
import type { Shadow } from '../write/shadow.js'
import type { Job, Writer } from '../write/write.js'
import { BLOCK_BYTES, endingAt, LineReader, type Lines } from './lines.js'
import { EDIT_RULES, editRequest, missing, type RewriteOptions } from './options.js'

/** What takes a line's place: a line, several, or `null` for none. */
export type Replacement = string | readonly string[] | null
type Replacements = AsyncIterable<Replacement> | Iterable<Replacement>

const RULES: Rules = { ...EDIT_RULES, maxLineBytes: SIZE, onProgress: FUNCTION }

/** Fills the writer from the reader, and says whether the file is to end with a line ending. */
type Copy = (reader: LineReader, writer: LineWriter, path: string) => Promise<boolean>

function lineEdit(file: FilePath, callback: unknown, given: RewriteOptions | undefined, copy: Copy): Job {
  const { path, settings, options } = editRequest(file, callback, given, RULES, false)

  async function fill(shadow: Shadow): Promise<void> {
    if (!shadow.base) throw missing(shadow.path)

    const source = { path: shadow.path, fd: shadow.base.fd, size: shadow.base.stats.size }
    const reader = new LineReader(source, { ...options, signal: shadow.settings.signal })
    let writer: LineWriter | undefined
    try {
      await reader.start()
      writer = new LineWriter(shadow, reader)
      await writer.end(await copy(reader, writer, shadow.path))
    } finally {
      await Promise.all([reader.stop(), writer?.stop()])
    }
  }

  const writer: Writer = { reads: true, runsCallback: true, fill: (shadow) => waitFor(() => fill(shadow)) }
  return { path, settings, writer }
}

function asLines(path: string, what: string, value: unknown): readonly string[] {
  if (value === null) return []
  if (Array.isArray(value) && value.findIndex((line) => typeof line !== 'string') < 0) return value
  throw invalid(path, what, 'a string, an array of strings or null', value)
}

/**
 * Replaces each line of a file with what `callback` returns for it. Lines come and go without their endings.
 * @throws The callback's own error, a TypeError if it returns `undefined`, EILSEQ for bytes or text that
 * the encoding does not allow, EFBIG for too long a line, and ECONFLICT. The file is then as it was.
 * @example
 * await rewriteLines('hosts', (line) => (line.startsWith('#') ? null : line))
 */
export function rewriteLines(
  path: FilePath,
  callback: (line: string, index: number) => Replacement | PromiseLike<Replacement>,
  options?: RewriteOptions,
): Promise<CommitResult> {
  return editInOrder(() => rewriteLinesEdit(path, callback, options))
}

export function rewriteLinesEdit(
  file: FilePath,
  callback: (line: string, index: number) => Replacement | PromiseLike<Replacement>,
  options: RewriteOptions | undefined,
): Job {
  return lineEdit(file, callback, options, async (reader, writer, path) => {
    let [index, ending] = [0, '\n']

    for (let block = await reader.next(); block; block = await reader.next()) {
      for (let i = 0; i < block.lines.length; i++) {
        const line = block.lines[i] as string
        ending = endingAt(block, i)

        let result = callback(line, index++)
        if (typeof result !== 'string' && isThenable(result))
          result = await abortable(result, options?.signal)

        if (typeof result === 'string') {
          writer.put(result, ending)
        } else if (result !== null) {
          const lines = asLines(path, `the callback's result for line ${index}`, result)
          const own = Math.max(lines.indexOf(line), 0)
          for (const [at, each] of lines.entries()) writer.put(each, at === own ? ending : '')
        }
        if (writer.isFull) await writer.flush()
      }
    }

    return ending !== ''
  })
}

/**
 * Replaces a file with the lines that `generator` yields, while that reads the file's present lines.
 * @throws As {@link rewriteLines} does, and a TypeError if the generator yields nothing and returns lines.
 * @example
 * await rewrite('words.txt', async function* (lines) {
 *   for await (const line of lines) if (line !== 'b') yield line
 * })
 */
export function rewrite(
  file: FilePath,
  generator: (lines: AsyncIterableIterator<string>) => Replacements | PromiseLike<Replacements>,
  options?: RewriteOptions,
): Promise<CommitResult> {
  const copy: Copy = async (reader, writer, path) => {
    const feed = new LineFeed(reader)

    try {
      await abortable(drain(generator, feed, writer, path, options?.signal), options?.signal)
    } finally {
      await feed.stop()
    }

    if (feed.failure) throw feed.failure.error
    return feed.ending !== ''
  }

  return editInOrder(() => lineEdit(file, generator, options, copy))
}

async function drain(
  generator: (lines: LineFeed) => Replacements | PromiseLike<Replacements>,
  feed: LineFeed,
  writer: LineWriter,
  path: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  const values = iteratorOf(path, await generator(feed))

  // Not `for await`, which drops what a generator returns.
  let next = await values.next()
  if (next.done && isLines(next.value)) {
    const expected = 'free of lines, as only yielded ones are written (use `yield*`)'
    throw invalid(path, 'the return value of a generator that yields nothing', expected, next.value)
  }

  for (; !next.done; next = await values.next()) {
    try {
      // After an abort the shadow is gone, and this loop may still be running.
      throwIfAborted(signal)

      const value: unknown = typeof next.value === 'string' ? next.value : await next.value
      if (typeof value === 'string') writer.put(value, feed.endingFor(value))
      else
        for (const line of asLines(path, `the value yielded for line ${writer.count + 1}`, value))
          writer.put(line, feed.endingFor(line))

      if (writer.isFull) await writer.flush()
    } catch (error) {
      // An error from the generator's `finally` must not hide this one.
      await runAsync(quietly(waitFor(() => values.return?.())))
      throw error
    }
  }
}

function iteratorOf(path: string, output: unknown): Iterator<unknown> | AsyncIterator<unknown> {
  if (typeof output === 'object') {
    if (has(output, Symbol.asyncIterator)) return (output as AsyncIterable<unknown>)[Symbol.asyncIterator]()
    if (has(output, Symbol.iterator)) return (output as Iterable<unknown>)[Symbol.iterator]()
  }

  throw invalid(path, "the callback's result", 'a generator or another iterable of lines', output)
}

/** A status such as 'done', a count or an empty collection is not lines. */
function isLines(value: unknown): boolean {
  if (typeof value === 'string') return /[\r\n]/.test(value)
  if (Array.isArray(value)) return value.flat().some((item) => typeof item === 'string')
  if (!has(value, Symbol.iterator)) return has(value, Symbol.asyncIterator)

  const [first] = value as Iterable<unknown>
  return typeof first === 'string'
}

/** How many unusual endings are remembered for a generator that reads far ahead of its output. */
const REMEMBERED = 1_048_576

/**
 * The lines that `rewrite` hands to a generator, and the endings for the lines that come back.
 * It is not a generator itself, which would cost several more promises a line.
 */
class LineFeed implements AsyncIterableIterator<string> {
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
class LineWriter {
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
