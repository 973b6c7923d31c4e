import type { FilePath } from '../sys/paths.js'
import { outcome, quietly, runSync } from '../sys/task.js'
import { checkCallback } from '../sys/validate.js'
import type { Data } from './content.js'
import { request, type WriteOptions } from './options.js'
import type { CommitResult } from './result.js'
import { Session, type ShadowFileState } from './session.js'
import type { Shadow } from './shadow.js'
import { locate } from './target.js'
import { Write } from './write.js'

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

  private constructor(pending: Write) {
    this.#session = new Session(pending)
    this.#shadow = pending.shadow
  }

  static open(path: FilePath, options?: WriteOptions): ShadowFileSync {
    const target = runSync(locate(request(path, options)))
    return new ShadowFileSync(runSync(Write.open(target)))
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

  /** @internal */
  get wasDiscarded(): boolean {
    return this.#session.wasDiscarded
  }

  write(data: Data, position?: number | null): void {
    const { content } = this.#shadow
    if (this.state !== 'open') throw this.#session.closed(this.#shadow, 'written')

    try {
      this.#session.check(this.#shadow)
      if (content.isExposed) runSync(content.writeThrough(data, position))
      else if (content.add(data, position)) runSync(content.flush())
    } catch (error) {
      throw this.#session.fail(error)
    }
  }

  commit(): CommitResult {
    runSync(this.#session.commit(this.#shadow))
    return this.#shadow.result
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
  try {
    const value = runSync(outcome(callback(file)))
    if (!file.wasDiscarded) file.commit()
    return value
  } finally {
    file[Symbol.dispose]()
  }
}
