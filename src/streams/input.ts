// A Readable of our own over whatever the caller gave, so that destroying it closes only what we opened.
import type { FileHandle } from 'node:fs/promises'
import type { Readable } from 'node:stream'
import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { refreshName } from '../sys/name-cache.js'
import { absolutePath, type FilePath, isFilePath } from '../sys/paths.js'
import { builtIn } from '../sys/platform/built-in.js'
import { runAsync } from '../sys/task.js'
import { has, invalid } from '../sys/validate.js'

/** A file name, a `file:` URL, `'-'` for stdin, a Node or web stream, or a FileHandle. */
export type InputSource = FilePath | NodeJS.ReadableStream | ReadableStream | FileHandle
export type Input = Readable & AsyncDisposable

export interface OpenInput {
  stream: Input
  /** The descriptor or the name of the file behind it, if there is one. */
  file: unknown
  /** Rejects if the source fails, as opposed to the stream being destroyed by its reader. */
  failure: Promise<never>
}

interface Feed {
  /** Gives null at the end. */
  pull(): Promise<unknown>
  release(unread: unknown[]): unknown
  file?: unknown
}

const CHUNK = 64 * 1024

export const isFileHandle = (value: unknown): value is FileHandle =>
  has(value, 'datasync') && has(value, 'read')

export async function input(source: unknown): Promise<OpenInput> {
  if (source === '-') return input(process.stdin)
  if (isFilePath(source)) return inlet(await fromPath(absolutePath(source)))
  if (isFileHandle(source)) return inlet(fromHandle(source))
  if (has(source, 'getReader')) return inlet(fromWeb(source as ReadableStream))
  if (has(source, 'pipe') && has(source, 'read'))
    return inlet(fromNode(source as Readable), source as Readable)
  throw invalid('input', 'the source', "a path, a URL, '-', a readable stream or a FileHandle", source)
}

function inlet(feed: Feed, like?: Readable): OpenInput {
  let fail = (_error: unknown): void => {}
  const failure = new Promise<never>((_, reject) => {
    fail = reject
  })
  failure.catch(() => {})
  const encoding = like?.readableEncoding ?? undefined
  const stream: Readable = new (builtIn('node:stream').Readable)({
    objectMode: like?.readableObjectMode,
    encoding,
    read(): void {
      feed.pull().then(
        (chunk) => stream.destroyed || stream.push(chunk, encoding),
        (error) => {
          if (!stream.destroyed) fail(error)
          stream.destroy(error)
        },
      )
    },
    destroy(error, done): void {
      stream.removeAllListeners('data')
      const unread: unknown[] = []
      for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) unread.push(chunk)
      const finish = (): void => done(error)
      Promise.resolve(feed.release(unread)).then(finish, finish)
    },
  })
  // Whoever reads it is told; and so is whoever would commit what was made from it.
  stream.on('error', () => {})
  async function dispose(): Promise<void> {
    if (!stream.closed) await new Promise((resolve) => stream.destroy().once('close', resolve))
  }
  return { stream: Object.assign(stream, { [Symbol.asyncDispose]: dispose }), file: feed.file, failure }
}

async function fromPath(path: string): Promise<Feed> {
  await runAsync(explaining('read', path, refreshName(path)))

  const fd = await runAsync(explaining('read', path, fs.open(path, fs.O_RDONLY, 0)))
  try {
    if ((await runAsync(explaining('read', path, fs.fstat(fd)))).isDirectory())
      throw new ShadowFileError('EISDIR', path, 'is a directory, not a file to read.')
  } catch (error) {
    await runAsync(fs.close(fd))
    throw error
  }
  let reading: Promise<unknown> = Promise.resolve()
  return {
    file: fd,
    pull(): Promise<Buffer | null> {
      const buffer = Buffer.allocUnsafe(CHUNK)
      const count = runAsync(explaining('read', path, fs.readSome(fd, buffer, 0, CHUNK, null)))
      reading = count.catch(() => {})
      return count.then((length) => (length > 0 ? buffer.subarray(0, length) : null))
    },
    release: () => reading.then(() => runAsync(fs.close(fd))),
  }
}

function fromHandle(handle: FileHandle): Feed {
  return {
    file: handle.fd,
    async pull(): Promise<Buffer | null> {
      const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, null)
      return bytesRead > 0 ? buffer.subarray(0, bytesRead) : null
    },
    release(): void {},
  }
}

function fromWeb(source: ReadableStream): Feed {
  const reader = source.getReader()
  return {
    async pull(): Promise<unknown> {
      for (;;) {
        const { done, value } = await reader.read()
        if (done || value?.length !== 0) return done ? null : value
      }
    },
    release: () => reader.releaseLock(),
  }
}

function fromNode(source: Readable & { fd?: unknown; path?: unknown }): Feed {
  let outcome: { error: unknown } | undefined
  let wake = (): void => {}
  const onReadable = (): void => wake()
  const stop = builtIn('node:stream').finished(source, { writable: false }, (error) => {
    outcome = { error }
    wake()
  })
  let listening = false
  return {
    file: source.fd ?? source.path,
    async pull(): Promise<unknown> {
      if (!listening) source.on('readable', onReadable)
      listening = true
      while (listening) {
        const chunk = source.destroyed ? null : source.read()
        if (chunk !== null) return chunk
        if (outcome?.error) throw outcome.error
        if (outcome) break
        await new Promise<void>((resolve) => {
          wake = resolve
        })
      }
      return null
    },
    release(unread): void {
      stop()
      if (!listening) return
      listening = false
      wake()
      source.off('readable', onReadable)
      // What we read ahead is the caller's.
      if (source.readable)
        for (const chunk of unread.reverse()) source.unshift(chunk, source.readableEncoding ?? undefined)
      // Or an open stdin would keep the process alive.
      if (source.fd === 0) process.nextTick(() => source.pause())
    },
  }
}

/**
 * Opens a name, or wraps a stream, as a Readable. Disposing of it closes only what was opened here.
 * @throws What opening the file does, or a TypeError for what cannot be read.
 * @example
 * await using input = await openInput(process.argv[2] ?? '-')
 */
export async function openInput(source: InputSource): Promise<Input> {
  return (await input(source)).stream
}
