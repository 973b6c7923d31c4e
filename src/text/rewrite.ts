// The line editors: `rewriteLines` and `rewrite`.
import { nestable } from '../order/nesting.js'
import type { Turn } from '../order/turns.js'
import { abortable, throwIfAborted } from '../sys/abort.js'
import type { FilePath } from '../sys/paths.js'
import { isThenable, type Task, waitFor } from '../sys/task.js'
import { FUNCTION, has, invalid, type Rules, SIZE } from '../sys/validate.js'
import type { Request } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import type { Shadow } from '../write/shadow.js'
import type { Writer } from '../write/write.js'
import { writeInOrder } from '../write/write-file.js'
import { LineFeed, LineReader, LineWriter } from './line-io.js'
import { endingAt } from './lines.js'
import { EDIT_RULES, editRequest, type RewriteOptions } from './options.js'

/** What takes a line's place: a line, several, or `null` for none. */
export type Replacement = string | readonly string[] | null
type Replacements = AsyncIterable<Replacement> | Iterable<Replacement>

const RULES: Rules = { ...EDIT_RULES, maxLineBytes: SIZE, onProgress: FUNCTION }

interface Pass {
  path: string
  reader: LineReader
  writer: LineWriter
}

/** Says whether the file is to end with a line ending. */
type Copy = (pass: Pass) => Promise<boolean>

function lineEdit(
  file: FilePath,
  callback: unknown,
  given: RewriteOptions | undefined,
  copy: Copy,
): Request & { writer: Writer } {
  const { path, settings, options } = editRequest(file, callback, given, RULES, false)

  function fill(shadow: Shadow, turn?: Turn): Task {
    const copying = waitFor(() => copyLines(shadow, options, copy))
    return turn?.callOut(copying) ?? copying
  }

  return { path, settings, writer: { reads: true, fill } }
}

async function copyLines(shadow: Shadow, options: RewriteOptions, copy: Copy): Promise<void> {
  const reader = new LineReader(shadow, options)
  let writer: LineWriter | undefined

  try {
    await reader.start()
    writer = new LineWriter(shadow, reader)
    const endsWithEnding = await copy({ path: shadow.path, reader, writer })
    await writer.end(endsWithEnding)
  } finally {
    await Promise.all([reader.stop(), writer?.stop()])
  }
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

function editInOrder(prepare: () => Request & { writer: Writer }): Promise<CommitResult> {
  return nestable(async () => {
    const edit = prepare()
    return writeInOrder(edit, edit.writer, true)
  })
}

/** @internal */
export function rewriteLinesEdit(
  file: FilePath,
  callback: (line: string, index: number) => Replacement | PromiseLike<Replacement>,
  options: RewriteOptions | undefined,
): Request & { writer: Writer } {
  return lineEdit(file, callback, options, async ({ path, reader, writer }) => {
    let [index, ending] = [0, '\n']

    for (let block = await reader.next(); block; block = await reader.next()) {
      for (let i = 0; i < block.lines.length; i++) {
        const line = block.lines[i] as string
        ending = endingAt(block, i)

        let result = callback(line, index++)
        if (typeof result !== 'string' && isThenable(result)) {
          result = await abortable(result, options?.signal)
        }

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
  async function runPass(pass: Pass): Promise<boolean> {
    const feed = new LineFeed(pass.reader)

    try {
      await abortable(drain(generator, feed, pass, options?.signal), options?.signal)
    } finally {
      await feed.stop()
    }

    if (feed.failure) throw feed.failure.error
    return feed.ending !== ''
  }

  return editInOrder(() => lineEdit(file, generator, options, runPass))
}

async function drain(
  generator: (lines: LineFeed) => Replacements | PromiseLike<Replacements>,
  feed: LineFeed,
  { path, writer }: Pass,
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
      await close(values)
      throw error
    }
  }
}

type Values = Iterator<unknown> | AsyncIterator<unknown>

function iteratorOf(path: string, output: unknown): Values {
  if (typeof output === 'object') {
    if (has(output, Symbol.asyncIterator)) return (output as AsyncIterable<unknown>)[Symbol.asyncIterator]()
    if (has(output, Symbol.iterator)) return (output as Iterable<unknown>)[Symbol.iterator]()
  }

  throw invalid(path, "the callback's result", 'a generator or another iterable of lines', output)
}

/** An error from the generator's `finally` must not hide the error that stopped it. */
async function close(values: Values): Promise<void> {
  try {
    await values.return?.()
  } catch {}
}

/** A status such as 'done', a count or an empty collection is not lines. */
function isLines(value: unknown): boolean {
  if (typeof value === 'string') return /[\r\n]/.test(value)
  if (Array.isArray(value)) return value.flat().some((item) => typeof item === 'string')
  if (!has(value, Symbol.iterator)) return has(value, Symbol.asyncIterator)

  const [first] = value as Iterable<unknown>
  return typeof first === 'string'
}
