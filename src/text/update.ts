// `updateText`, and what `updateJson` shares with it: reading a whole file, changing it and committing.

import { nestable } from '../order/scope.js'
import { BOOLEAN, invalid, type Rules, SIZE } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { outcome, type Task } from '../sys/task.js'
import { runOrJoin } from '../write/coalesce.js'
import { lockAndRecover } from '../write/locked.js'
import type { Request } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import type { Shadow } from '../write/shadow.js'
import { type Job, runJobSync, type Writer } from '../write/write.js'
import { Encoding } from './encoding.js'
import { EDIT_RULES, type EditOptions, editRequest, missing } from './options.js'
import { MAX_TEXT_BYTES, readWhole } from './read.js'

/** The edit options, with `lock` on by default. */
export interface UpdateOptions<T> extends EditOptions {
  /** What the callback gets for a missing file. Without it, that is an error. */
  default?: T | undefined
  /** A larger file is refused with EFBIG. Default 256 MiB for text and 32 MiB for JSON. */
  maxBytes?: number | undefined
  /** Updates that are queued with the same options run in order under one lock, and share one commit. */
  coalesce?: boolean | undefined
}

export const UPDATE_RULES: Rules = { ...EDIT_RULES, maxBytes: SIZE, coalesce: BOOLEAN }
const TEXT_RULES: Rules = { ...UPDATE_RULES, default: ['a string', (value) => typeof value === 'string'] }

/** One call. */
export interface Update extends Request {
  options: UpdateOptions<unknown>
  maxBytes: number
  /** A missing file has no text. */
  change(text: string | undefined, path: string): Task<string>
  /** Set if `change` has failed, which does not stop the other calls of a shared commit. */
  failure?: { error: unknown }
}

/** Makes the changes in order, each to the result of the last that worked. */
export class Updates implements Writer {
  readonly reads = true
  readonly runsCallback = true
  readonly coalesce: Writer['coalesce']
  readonly #updates: [Update, ...Update[]]

  constructor(update: Update) {
    const kind = [update.options.encoding, update.maxBytes]
    const add = (later: Writer): unknown => this.#updates.push(...(later as Updates).#updates)

    this.#updates = [update]
    this.coalesce = update.options.coalesce ? { kind, add } : undefined
  }

  *fill(shadow: Shadow): Task {
    const { path, base, content } = shadow
    const [first] = this.#updates

    const file = base && (yield* readWhole(path, base, first.maxBytes, first.options.encoding))
    const encoding = file?.encoding ?? new Encoding(path, Buffer.alloc(0), first.options.encoding)
    let text = file?.text
    let bytes: Buffer | undefined

    for (const update of this.#updates) {
      try {
        if (text === undefined && update.options.default === undefined)
          throw missing(path, ' Pass `default` to create it.')

        const changed = yield* update.change(text, path)
        bytes = encoding.encode(changed, 1)
        text = changed
      } catch (error) {
        update.failure = { error }
      }
    }
    if (!bytes) throw first.failure?.error

    shadow.isKnownToDiffer = text !== file?.text
    content.add(encoding.bom)
    content.add(bytes)
  }
}

export function jobOf(update: Update): Job {
  return { path: update.path, settings: update.settings, writer: new Updates(update) }
}

/** Makes a public call. An error from `describe` rejects the promise. */
export function updateInOrder(describe: () => Update): Promise<CommitResult> {
  return nestable(async (call) => {
    const update = describe()

    try {
      const result = await runOrJoin(jobOf(update), lockAndRecover, call)
      if (!update.failure) return result
    } catch (error) {
      if (!update.failure) throw error
    }
    throw update.failure.error
  })
}

export function updateNow(update: Update): CommitResult {
  return runJobSync(jobOf(update), lockAndRecover)
}

export function textUpdate(
  file: FilePath,
  callback: (text: string) => string | PromiseLike<string>,
  given: UpdateOptions<string> | undefined,
): Update {
  const { path, settings, options } = editRequest(file, callback, given, TEXT_RULES, true)

  return {
    path,
    settings,
    options,
    maxBytes: options.maxBytes ?? MAX_TEXT_BYTES,
    *change(text, real) {
      const result = yield* outcome(callback(text ?? (options.default as string)), settings.signal)
      if (typeof result !== 'string') throw invalid(real, "the callback's result", 'a string', result)
      return result
    },
  }
}

/**
 * Replaces a file's text with what `callback` returns for it, under a lock.
 * @throws The callback's own error, ENOENT without `default`, EILSEQ, EFBIG, ELOCKED and ECONFLICT.
 * The file is then as it was.
 * @example
 * await updateText('app.conf', (text) => text.replace('debug = true', 'debug = false'))
 */
export function updateText(
  path: FilePath,
  callback: (text: string) => string | PromiseLike<string>,
  options?: UpdateOptions<string>,
): Promise<CommitResult> {
  return updateInOrder(() => textUpdate(path, callback, options))
}

/** The blocking twin of {@link updateText}. */
export function updateTextSync(
  path: FilePath,
  callback: (text: string) => string,
  options?: UpdateOptions<string>,
): CommitResult {
  return updateNow(textUpdate(path, callback, options))
}
