// Wraps any target in a Writable of our own, so that ending the Writable closes only what we opened.

import type { BigIntStats } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import type { Writable } from 'node:stream'
import { recoverUnlocked } from '../journal/recover.js'
import { has, invalid } from '../sys/arguments.js'
import { explaining, ShadowFileError, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { absolutePath, type FilePath, isFilePath, realPath, refreshName } from '../sys/paths.js'
import { orUndo, quietly, runAsync, type Task } from '../sys/task.js'
import type { WebWritable } from '../sys/web-streams.js'
import { ShadowFile } from '../write/file.js'
import { outlet } from '../write/writable.js'
import { isFileHandle } from './input.js'

/** A file name, a `file:` URL, `'-'` for stdout, a Node or web stream, a FileHandle or a ShadowFile. */
export type OutputTarget = FilePath | NodeJS.WritableStream | WebWritable | FileHandle | ShadowFile

export interface OpenOutput {
  stream: Writable
  /** Set for a regular file that is written in place. */
  plain?: { path: string; stats: BigIntStats } | undefined
  /** Truncates a plain file. It is called once every argument is open, so that a failed open damages nothing. */
  begin?(): Promise<void>
  /** Waits until the target has all that was written. */
  finish(): Promise<void>
  /** Safe in any state, and never throws. */
  abandon(): Promise<unknown>
}

export const isPath = (target: unknown): target is FilePath => isFilePath(target) && target !== '-'

/** A device, a FIFO or one of this process's descriptors cannot be replaced, only written. */
export async function canBeReplaced(path: string): Promise<boolean> {
  if (/^\/(dev\/std(out|err)|(dev|proc\/self)\/fd\/\d+)$/.test(path)) return false

  const stats = await runAsync(quietly(fs.stat(path)))
  return !stats || stats.isFile() || stats.isDirectory()
}

export async function output(
  target: unknown,
  append: boolean,
  encoding: BufferEncoding,
): Promise<OpenOutput> {
  if (target === '-') return toNode(process.stdout, encoding)
  if (isPath(target))
    return runAsync(explaining('write', String(target), toPath(absolutePath(target), append, encoding)))
  if (target instanceof ShadowFile) {
    const { stream, finish } = target.outlet()
    return { stream, finish, abandon: async () => stream.destroy() }
  }
  if (isFileHandle(target)) return direct('output', encoding, (chunk) => target.writeFile(chunk))
  if (has(target, 'getWriter')) {
    const writer = (target as WritableStream).getWriter()
    return direct('output', encoding, writer.write.bind(writer), () => writer.releaseLock())
  }
  if (has(target, 'write') && has(target, 'on')) return toNode(target as Writable, encoding)

  const expected = "a path, a URL, '-', a writable stream, a FileHandle or a ShadowFile"
  throw invalid('output', 'the target', expected, target)
}

type Write = (chunk: Buffer) => PromiseLike<unknown>

/** An output whose writes cannot be undone, so they are flushed even after a failure. */
function direct(name: string, encoding: BufferEncoding, write: Write, release?: () => unknown): OpenOutput {
  let writing: PromiseLike<unknown> | undefined
  let released: Promise<unknown> | undefined
  const { stream, finish: flush } = outlet(name, encoding, {
    write(chunks) {
      writing = write(Buffer.concat(chunks))
      return writing
    },
  })

  function releaseOnce(): Promise<unknown> {
    released ??= Promise.resolve(writing).then(release, release)
    return released
  }
  const finish = (): Promise<void> => flush().finally(releaseOnce)

  function abandon(): Promise<unknown> {
    if (stream.writable) stream.end()
    return finish().catch(() => {})
  }
  return { stream, finish, abandon }
}

function toNode(target: Writable, encoding: BufferEncoding): OpenOutput {
  let fail = (_error: Error): void => {}
  const onError = (error: Error): void => fail(error)
  const onClose = (): void =>
    fail(new ShadowFileError('EPIPE', 'output', 'was closed before all was written.'))
  target.on('error', onError).on('close', onClose)

  const write: Write = (chunk) =>
    new Promise<void>((resolve, reject) => {
      fail = reject
      target.write(chunk, (error) => (error ? reject(target.errored ?? error) : resolve()))
    })

  return direct('output', encoding, write, () => {
    target.off('close', onClose)
    // A stream that has failed may have yet to emit the error that we have already reported.
    if (!target.errored) target.off('error', onError)
  })
}

function* toPath(path: string, append: boolean, encoding: BufferEncoding): Task<OpenOutput> {
  yield* refreshName(path)
  // An append builds on the file's present content.
  if (append) yield* recoverUnlocked(yield* realPath(path))

  const existed = yield* unless(['ENOENT'], fs.stat(path))
  let unusedNewFile = existed ? undefined : yield* realPath(path)

  const fd = yield* fs.open(path, fs.O_WRONLY | fs.O_CREAT | (append ? fs.O_APPEND : 0), 0o666)
  const stats = yield* orUndo(fs.statExactly(fd), () => fs.close(fd))
  const run = (task: Task): Promise<void> => runAsync(explaining('write', path, task))

  async function begin(): Promise<void> {
    if (stats.isFile() && !append) await run(fs.ftruncate(fd, 0))
    unusedNewFile = undefined
  }
  async function close(): Promise<void> {
    if (unusedNewFile) await runAsync(quietly(fs.remove(unusedNewFile)))
    await run(fs.close(fd))
  }

  const opened = direct(path, encoding, (chunk) => run(fs.write(fd, chunk, null)), close)
  return { ...opened, begin, plain: stats.isFile() ? { path, stats } : undefined }
}
