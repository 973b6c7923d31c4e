import { nestable } from '../order/nesting.js'
import type { FilePath } from '../sys/paths.js'
import { outcome } from '../sys/task.js'
import { invalid, type Rules } from '../sys/validate.js'
import type { CommitResult } from '../write/result.js'
import { writeNow } from '../write/write-file.js'
import { editRequest } from './options.js'
import { UPDATE_RULES, type Update, type UpdateOptions, Updates, updateInOrder } from './update.js'
import { MAX_TEXT_BYTES } from './whole.js'

const RULES: Rules = { ...UPDATE_RULES, default: ['a string', (value) => typeof value === 'string'] }

/** @internal */
export function textUpdate(
  file: FilePath,
  callback: (text: string) => string | PromiseLike<string>,
  given: UpdateOptions<string> | undefined,
): Update {
  const { path, settings, options } = editRequest(file, callback, given, RULES, true)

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
  return nestable(async () => updateInOrder(textUpdate(path, callback, options)))
}

/** The blocking twin of {@link updateText}. */
export function updateTextSync(
  path: FilePath,
  callback: (text: string) => string,
  options?: UpdateOptions<string>,
): CommitResult {
  const update = textUpdate(path, callback, options)
  return writeNow(update, new Updates(update))
}
