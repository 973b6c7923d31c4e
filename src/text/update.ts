// What `updateText` and `updateJson` share: reading a whole file, changing it and committing, alone or in a group.

import { inSharedTurn } from '../order/coalesce.js'
import type { Turn } from '../order/turns.js'
import { runAsync, type Task } from '../sys/task.js'
import { BOOLEAN, type Rules, SIZE } from '../sys/validate.js'
import type { Request } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import type { Shadow } from '../write/shadow.js'
import { locate } from '../write/target.js'
import { type Writer, write } from '../write/write.js'
import { writeInOrder } from '../write/write-file.js'
import { Encoding } from './encoding.js'
import { EDIT_RULES, type EditOptions, missing } from './options.js'
import { readWhole } from './whole.js'

/** The edit options, with `lock` on by default. */
export interface UpdateOptions<T> extends EditOptions {
  /** What the callback gets for a missing file. Without it, that is an error. */
  default?: T
  /** A larger file is refused with EFBIG. Default 256 MiB for text and 32 MiB for JSON. */
  maxBytes?: number
  /** Updates that are queued with the same options run in order under one lock, and share one commit. */
  coalesce?: boolean
}

/** @internal */
export const UPDATE_RULES: Rules = { ...EDIT_RULES, maxBytes: SIZE, coalesce: BOOLEAN }

/** @internal One call. */
export interface Update extends Request {
  options: UpdateOptions<unknown>
  maxBytes: number
  /** A missing file has no text. */
  change(text: string | undefined, path: string): Task<string>
}

/** @internal Makes the changes in order, each to the result of the last that worked. */
export class Updates implements Writer {
  readonly reads = true
  readonly #updates: Update[]
  readonly #failures = new Map<Update, { error: unknown }>()

  constructor(...updates: Update[]) {
    this.#updates = updates
  }

  add(update: Update): void {
    this.#updates.push(update)
  }

  throwIfFailed(update: Update): void {
    const failure = this.#failures.get(update)
    if (failure) throw failure.error
  }

  *fill(shadow: Shadow, turn?: Turn): Task {
    const { path, base, content } = shadow
    const [first] = this.#updates as [Update]

    let file: { text?: string; encoding: Encoding } | undefined
    if (base) file = yield* readWhole(path, base.fd, base.stats.size, first.maxBytes, first.options.encoding)
    const encoding = file?.encoding ?? new Encoding(path, Buffer.alloc(0), first.options.encoding)

    const changing = this.#changeAll(path, file?.text, encoding)
    const { text, bytes } = yield* turn?.callOut(changing) ?? changing
    if (!bytes) this.throwIfFailed(first)

    if (text !== file?.text) shadow.expectChange()
    content.add(encoding.bom)
    content.add(bytes)
  }

  *#changeAll(
    path: string,
    text: string | undefined,
    encoding: Encoding,
  ): Task<{ text?: string; bytes?: Buffer }> {
    let latest: { text?: string; bytes?: Buffer } = { text }

    for (const update of this.#updates) {
      try {
        if (latest.text === undefined && update.options.default === undefined)
          throw missing(path, ' Pass `default` to create it.')

        const changed = yield* update.change(latest.text, path)
        latest = { text: changed, bytes: encoding.encode(changed, 1) }
      } catch (error) {
        this.#failures.set(update, { error })
      }
    }

    return latest
  }
}

/** @internal */
export async function updateInOrder(update: Update): Promise<CommitResult> {
  const { coalesce, encoding } = update.options
  if (!coalesce) return writeInOrder(update, new Updates(update), true)

  const target = await runAsync(locate(update))
  const likeness = { encoding, maxBytes: update.maxBytes }
  const { batch, result } = inSharedTurn({ target, isEdit: true }, likeness, new Updates(), (all, turn) =>
    write(target, all, turn),
  )

  batch.add(update)
  return result.finally(() => batch.throwIfFailed(update))
}
