// Wraps any source in a Readable of our own, so that destroying the Readable closes only what we opened.

import type { FileHandle } from 'node:fs/promises'
import type { Readable } from 'node:stream'
import { has, invalid } from '../sys/arguments.js'
import { builtIn } from '../sys/dependencies.js'
import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { absolutePath, type FilePath, isFilePath, refreshName } from '../sys/paths.js'
import { orUndo, runAsync, type Task } from '../sys/task.js'
import type { WebReadable } from '../sys/web-streams.js'

/** A file name, a `file:` URL, `'-'` for stdin, a Node or web stream, or a FileHandle. */
export type InputSource = FilePath | NodeJS.ReadableStream | WebReadable | FileHandle
export type Input = Readable & AsyncDisposable

export interface OpenInput {
  stream: Input
  /** The descriptor or the name of the source's file, if it has one. */
  file: unknown
  /** Rejects if the source fails, but not if the stream's reader destroys the stream. */
  failure: Promise<never>
}

interface Source {
  /** Resolves to null at the end. */
  pull(): Promise<unknown>
  release?(unread: unknown[]): unknown
  file?: unknown
}

const CHUNK = 64 * 1024

export const isFileHandle = (value: unknown): value is FileHandle =>
  has(value, 'datasync') && has(value, 'read')

/**
 * Opens a name, or wraps a stream, as a Readable. Disposing of it closes only what was opened here.
 * @throws What opening the file does, or a TypeError for what cannot be read.
 * @example
 * await using input = await openInput(process.argv[2] ?? '-')
 */
export async function openInput(source: InputSource): Promise<Input> {
  return (await input(source)).stream
}

export async function input(source: unknown): Promise<OpenInput> {
  if (source === '-') return input(process.stdin)
  if (isFilePath(source)) {
    const path = absolutePath(source)
    return wrap(await runAsync(explaining('read', path, fromPath(path))))
  }
  if (isFileHandle(source))
    return wrap(fromFile(source.fd, async (into) => (await source.read(into, 0, CHUNK, null)).bytesRead))
  if (has(source, 'getReader')) return wrap(fromWeb(source as ReadableStream))
  if (has(source, 'pipe') && has(source, 'read'))
    return wrap(fromNode(source as Readable), source as Readable)

  throw invalid('input', 'the source', "a path, a URL, '-', a readable stream or a FileHandle", source)
}

function wrap(source: Source, like?: Readable): OpenInput {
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
      source.pull().then(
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
      Promise.resolve(source.release?.(unread)).then(finish, finish)
    },
  })
  // The error reaches the stream's reader, and through `failure` the commit.
  stream.on('error', () => {})

  async function dispose(): Promise<void> {
    if (!stream.closed) await new Promise((resolve) => stream.destroy().once('close', resolve))
  }
  return { stream: Object.assign(stream, { [Symbol.asyncDispose]: dispose }), file: source.file, failure }
}

function* fromPath(path: string): Task<Source> {
  yield* refreshName(path)
  const fd = yield* fs.open(path, fs.O_RDONLY, 0)
  yield* orUndo(refuseDirectory(fd, path), () => fs.close(fd))

  const read = (into: Buffer): Promise<number> =>
    runAsync(explaining('read', path, fs.readSome(fd, into, 0, CHUNK, null)))
  return fromFile(fd, read, () => runAsync(fs.close(fd)))
}

function* refuseDirectory(fd: number, path: string): Task {
  const stats = yield* fs.fstat(fd)
  if (stats.isDirectory()) throw new ShadowFileError('EISDIR', path, 'is a directory, not a file to read.')
}

function fromFile(fd: number, read: (into: Buffer) => Promise<number>, close?: () => unknown): Source {
  let reading = Promise.resolve(0)

  async function pull(): Promise<Buffer | null> {
    const buffer = Buffer.allocUnsafe(CHUNK)
    reading = read(buffer)
    const length = await reading
    return length > 0 ? buffer.subarray(0, length) : null
  }
  return { file: fd, pull, release: close && (() => reading.then(close, close)) }
}

function fromWeb(source: ReadableStream): Source {
  const reader = source.getReader()

  async function pull(): Promise<unknown> {
    const { done, value } = await reader.read()
    if (done) return null
    return value?.length === 0 ? pull() : value
  }
  return { pull, release: () => reader.releaseLock() }
}

function fromNode(source: Readable & { fd?: unknown; path?: unknown }): Source {
  let outcome: { error: unknown } | undefined
  let isListening = false
  let wake = (): void => {}
  const onReadable = (): void => wake()
  const stopWatching = builtIn('node:stream').finished(source, { writable: false }, (error) => {
    outcome = { error }
    wake()
  })

  async function pull(): Promise<unknown> {
    if (!isListening) source.on('readable', onReadable)
    isListening = true

    while (isListening) {
      const chunk = source.destroyed ? null : source.read()
      if (chunk !== null) return chunk
      if (outcome?.error) throw outcome.error
      if (outcome) break

      await new Promise<void>((resolve) => {
        wake = resolve
      })
    }
    return null
  }

  function release(unread: unknown[]): void {
    stopWatching()
    if (!isListening) return

    isListening = false
    wake()
    source.off('readable', onReadable)

    // Give the chunks that we read ahead back to the caller's stream.
    if (source.readable)
      for (const chunk of unread.reverse()) source.unshift(chunk, source.readableEncoding ?? undefined)
    // A stdin that is not paused keeps the process alive.
    if (source.fd === 0) process.nextTick(() => source.pause())
  }

  return { file: source.fd ?? source.path, pull, release }
}
