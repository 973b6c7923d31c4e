// Writing a file in steps.

import type { Writable } from 'node:stream'
import { runIn } from '../order/scope.js'
import { checkCallback } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { calling, quietly, runAsync, runSync, type Task } from '../sys/task.js'
import { commit } from './commit.js'
import type { Data } from './content.js'
import { lockAndRecover } from './locked.js'
import { addAt, finishWriting, flush, writeThrough } from './open-content.js'
import { type Request, request, type WriteOptions } from './options.js'
import type { CommitResult } from './result.js'
import { AsyncSession, Session, type ShadowFileState } from './session.js'
import type { Shadow } from './shadow.js'
import { locate } from './target.js'
import type { Outlet } from './writable.js'
import { isPlainWrite, Write } from './write.js'

const DONE = /* @__PURE__ */ Promise.resolve()

function* open(asked: Request): Task<[Write, Shadow]> {
  const target = yield* locate(asked)
  const write = yield* Write.open([target], isPlainWrite(target) ? undefined : lockAndRecover)
  return [write, yield* write.openShadow(target)]
}

function* finishAndCommit(shadow: Shadow): Task {
  yield* finishWriting(shadow)
  yield* commit(shadow)
}

/**
 * The next version of a file. Output goes to a shadow beside the target, which `commit()` puts in
 * its place. Disposed without a commit, it is discarded and the target is untouched.
 * @example
 * await using file = await ShadowFile.open('report.csv')
 * await file.write('a,b\n')
 * await file.commit()
 */
export class ShadowFile implements AsyncDisposable {
  readonly #session: AsyncSession
  readonly #shadow: Shadow

  private constructor(session: AsyncSession, shadow: Shadow) {
    this.#session = session
    this.#shadow = shadow
  }

  /** @throws What `fs.writeFile` would, EINVAL for a device, FIFO or socket, and ELOCKED. */
  static async open(path: FilePath, options?: WriteOptions): Promise<ShadowFile> {
    return await ShadowFile.from(request(path, options))
  }

  /** @internal */
  static async from(asked: Request): Promise<ShadowFile> {
    const [write, shadow] = await runAsync(open(asked))
    return new ShadowFile(new AsyncSession(write, finishAndCommit(shadow)), shadow)
  }

  /** @internal */
  static within(session: AsyncSession, shadow: Shadow): ShadowFile {
    return new ShadowFile(session, shadow)
  }

  /** The target, with symlinks resolved. */
  get path(): string {
    return this.#shadow.path
  }

  /** The shadow's name, for a writer that needs one. Once it has been read, writes are no longer buffered. */
  get shadowPath(): string {
    return this.#session.expose(this.#shadow)
  }

  get state(): ShadowFileState {
    return this.#session.state
  }

  /**
   * Writes after the previous write, or at `position`. Leave `data` unchanged until this resolves.
   * If it fails, so will the commit.
   * @throws ECLOSED after a commit or a discard, and a TypeError for what is not data.
   */
  write(data: Data, position?: number | null): Promise<void> {
    if (this.state !== 'open') return Promise.reject(this.#session.closed(this.#shadow, 'written'))
    try {
      return this.#session.add(this.#shadow, data, position) ?? DONE
    } catch (error) {
      // Handled here in case nobody awaits it: the commit will report it.
      const failed = Promise.reject(error)
      failed.catch(() => {})
      return failed
    }
  }

  /** A new stream into the shadow. Ending it does not commit; destroying it makes the commit fail. */
  writable(): Writable {
    return this.outlet().stream
  }

  /** @internal */
  outlet(): Outlet {
    if (this.state !== 'open') throw this.#session.closed(this.#shadow, 'written')
    return this.#session.outlet(this.#shadow)
  }

  /**
   * Waits for all writes, then replaces the target. A second call has the same outcome.
   * @throws The first failed write's error, ECONFLICT, ECOMPROMISED, or ECLOSED after a discard.
   * Unless the error has `committed: true`, the target is untouched.
   */
  async commit(): Promise<CommitResult> {
    await this.#session.commitWhenWritten(this.#shadow)
    return this.#shadow.result
  }

  /** @internal Commits if `callback` succeeds, and discards otherwise. */
  async commitAfter<T>(callback: () => T | PromiseLike<T>): Promise<T> {
    const { write } = this.#session
    const task = calling(callback)

    try {
      // Queued calls may be waiting for our locks, and a call that the callback awaits must be able to pass them.
      const value = await runAsync(write.shares.size > 0 ? runIn(write.scope('edit'), task) : task)
      // A callback may discard on purpose. A commit of its own that failed is reported here again.
      if (!this.#session.wasDiscarded) await this.commit()
      return value
    } finally {
      await this[Symbol.asyncDispose]()
    }
  }

  /** Removes the shadow and releases the lock. Harmless after a commit or another discard. */
  discard(): Promise<void> {
    return this.#session.discardWhenIdle()
  }

  /** Discards, unless committed. It never throws, which would hide the error that ended the block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.discard().catch(() => {})
  }
}

/**
 * Commits when `callback` succeeds and discards when it throws. Resolves to its value.
 * @throws The callback's own error, or as {@link ShadowFile.open} and {@link ShadowFile.commit} do.
 * @example
 * await withShadowFile('report.csv', (file) => file.write('a,b\n'), { lock: true })
 */
export async function withShadowFile<T>(
  path: FilePath,
  callback: (file: ShadowFile) => T | PromiseLike<T>,
  options?: WriteOptions,
): Promise<T> {
  checkCallback(String(path), callback)

  const file = await ShadowFile.open(path, options)
  return await file.commitAfter(() => callback(file))
}

/**
 * The blocking twin of `ShadowFile`, with the same errors.
 * @example
 * using file = ShadowFileSync.open('report.csv')
 * file.write('a,b\n')
 * file.commit()
 */
export class ShadowFileSync implements Disposable {
  readonly #session: Session
  readonly #shadow: Shadow

  private constructor(write: Write, shadow: Shadow) {
    this.#session = new Session(write, finishAndCommit(shadow))
    this.#shadow = shadow
  }

  static open(path: FilePath, options?: WriteOptions): ShadowFileSync {
    return new ShadowFileSync(...runSync(open(request(path, options))))
  }

  get path(): string {
    return this.#shadow.path
  }

  get shadowPath(): string {
    return this.#session.expose(this.#shadow)
  }

  get state(): ShadowFileState {
    return this.#session.state
  }

  write(data: Data, position?: number | null): void {
    const shadow = this.#shadow
    if (this.state !== 'open') throw this.#session.closed(shadow, 'written')

    try {
      this.#session.check(shadow)
      if (shadow.content.isExposed) runSync(writeThrough(shadow, data, position))
      else if (addAt(shadow, data, position)) runSync(flush(shadow))
    } catch (error) {
      throw this.#session.fail(error)
    }
  }

  commit(): CommitResult {
    runSync(this.#session.commit(this.#shadow))
    return this.#shadow.result
  }

  /** @internal */
  commitAfter<T>(callback: () => T): T {
    try {
      const value = runSync(calling(callback))
      if (!this.#session.wasDiscarded) this.commit()
      return value
    } finally {
      this[Symbol.dispose]()
    }
  }

  discard(): void {
    runSync(this.#session.discard())
  }

  [Symbol.dispose](): void {
    runSync(quietly(this.#session.discard()))
  }
}

/**
 * The blocking twin of `withShadowFile`.
 * @throws A TypeError, with the target untouched, if the callback returns a promise.
 */
export function withShadowFileSync<T>(
  path: FilePath,
  callback: (file: ShadowFileSync) => T,
  options?: WriteOptions,
): T {
  checkCallback(String(path), callback)
  const file = ShadowFileSync.open(path, options)
  return file.commitAfter(() => callback(file))
}
