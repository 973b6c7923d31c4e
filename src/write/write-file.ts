import { nestable } from '../order/scope.js'
import { BOOLEAN, has, invalid, type Rules } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { abortable, type Task, throwIfAborted, waitFor } from '../sys/task.js'
import type { WebReadable } from '../sys/web-streams.js'
import { runOrJoin } from './coalesce.js'
import { type Data, isData } from './content.js'
import { lockAndRecover } from './locked.js'
import { request, WRITE_RULES, type WriteOptions } from './options.js'
import type { CommitResult } from './result.js'
import type { Shadow } from './shadow.js'
import { isPlainWrite, runJobSync, type Writer } from './write.js'

/** Node streams and web streams are async iterables. */
export type Source = Data | Iterable<Data> | AsyncIterable<Data> | WebReadable<Data>

export interface WriteFileOptions extends WriteOptions {
  /** A write that is still queued when a later one with the same options comes is dropped, and gets the later one's result. */
  coalesce?: boolean | undefined
}

const RULES: Rules = { ...WRITE_RULES, coalesce: BOOLEAN }

/**
 * Replaces a file with `data`. Calls to one file land in call order.
 * @throws A TypeError for what is not data, the source's own error, or as `ShadowFile` does.
 * @example
 * await writeFile('state.json', JSON.stringify(state))
 */
export function writeFile(
  path: FilePath,
  data: Source,
  options?: WriteFileOptions | BufferEncoding,
): Promise<CommitResult> {
  const given: WriteFileOptions | undefined = typeof options === 'string' ? { encoding: options } : options

  return nestable((call) =>
    consuming(data, () => {
      const asked = request(path, given, RULES)
      // Only a whole replacement can stand in for another, and only plain data can be dropped unread.
      const coalesces = given?.coalesce && asked.settings.flag === 'w' && isData(data)
      const writer = coalesces ? latestOf(writerOf(asked.path, data)) : writerOf(asked.path, data)

      return runOrJoin({ ...asked, writer }, isPlainWrite(asked) ? undefined : lockAndRecover, call)
    }),
  )
}

/** The blocking twin of {@link writeFile}. It does not wait for async writes that are still queued. */
export function writeFileSync(
  path: FilePath,
  data: Data | Iterable<Data>,
  options?: WriteOptions | BufferEncoding,
): CommitResult {
  const asked = request(path, typeof options === 'string' ? { encoding: options } : options, RULES)
  if (!isData(data) && (!has(data, Symbol.iterator) || has(data, Symbol.asyncIterator))) {
    throw invalid(asked.path, 'data', 'a string, an ArrayBufferView or a synchronous iterable', data)
  }

  return runJobSync(
    { ...asked, writer: writerOf(asked.path, data) },
    isPlainWrite(asked) ? undefined : lockAndRecover,
  )
}

/** Writes the data of the last call that has joined it. */
function latestOf(first: Writer): Writer {
  const add = (later: Writer): void => {
    writer.fill = later.fill
  }
  const writer: Writer = { fill: first.fill, coalesce: { kind: 'writeFile', add } }
  return writer
}

/** Destroys a Node stream if the write that was to read it fails. */
export async function consuming<T>(data: unknown, work: () => Promise<T>): Promise<T> {
  const stream = isNodeStream(data) ? data : undefined
  // A stream can fail before we get to read it. Reading it then throws that error.
  stream?.on('error', () => {})

  try {
    return await work()
  } catch (error) {
    stream?.destroy()
    throw error
  }
}

function isNodeStream(data: unknown): data is NodeJS.ReadStream {
  return has(data, 'pipe') && has(data, 'destroy')
}

export function writerOf(path: string, data: Source): Writer {
  if (isData(data)) return { fill: (shadow) => addData(shadow, data) }
  if (has(data, Symbol.asyncIterator) || isNodeStream(data))
    return { runsCallback: true, fill: (shadow) => addAsyncChunks(shadow, data as AsyncIterable<Data>) }
  if (has(data, Symbol.iterator)) return { fill: (shadow) => addChunks(shadow, data as Iterable<Data>) }
  throw invalid(path, 'data', 'a string, an ArrayBufferView, an iterable or a stream', data)
}

/** Only buffers the data. `Shadow.seal` writes it. */
// biome-ignore lint/correctness/useYield: a writer is a task, and this one needs no call
function* addData({ content }: Shadow, data: Data): Task {
  content.add(data)
}

function* addChunks({ content, settings }: Shadow, chunks: Iterable<Data>): Task {
  for (const chunk of chunks) {
    throwIfAborted(settings.signal)
    if (content.add(chunk)) yield* content.flush()
  }
}

function* addAsyncChunks({ content, settings }: Shadow, source: AsyncIterable<Data>): Task {
  const chunks = source[Symbol.asyncIterator]()
  const next = (): PromiseLike<IteratorResult<Data>> =>
    abortable(Promise.resolve(chunks.next()), settings.signal)

  try {
    for (;;) {
      const chunk = yield* waitFor(next)
      if (chunk.done) return
      if (content.add(chunk.value)) yield* content.flush()
    }
  } catch (error) {
    // Not awaited: a source that has stalled would keep the error from the caller.
    Promise.resolve(chunks.return?.()).catch(() => {})
    throw error
  }
}
