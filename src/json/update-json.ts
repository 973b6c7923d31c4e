import { nestable } from '../order/nesting.js'
import type { FilePath } from '../sys/paths.js'
import type { Rules } from '../sys/validate.js'
import { editRequest } from '../text/options.js'
import { UPDATE_RULES, type Update, type UpdateOptions, Updates, updateInOrder } from '../text/update.js'
import type { CommitResult } from '../write/result.js'
import { writeNow } from '../write/write-file.js'
import { changeJson, JSON_RULES, MAX_JSON_BYTES } from './change.js'
import type { Parsed } from './parse.js'

export interface UpdateJsonOptions<T> extends UpdateOptions<T> {
  /** Whether the order of keys is the callback's. By default it is the file's, and new keys go last. */
  reorder?: boolean
}

const RULES: Rules = { ...UPDATE_RULES, ...JSON_RULES }

/** @internal */
export function jsonUpdate<T>(
  file: FilePath,
  callback: (value: T) => unknown,
  given: UpdateJsonOptions<T> | undefined,
): Update {
  const { path, settings, options } = editRequest(file, callback, given, RULES, true)
  const maxBytes = options.maxBytes ?? MAX_JSON_BYTES

  return {
    path,
    settings,
    options,
    maxBytes,
    change: (text, real) => changeJson(real, text ?? '', callback, options),
  }
}

/**
 * Updates a JSON file under a lock, and keeps its comments, layout and untouched literals.
 * The callback mutates its argument, or returns a new object or array.
 * @throws EJSONPARSE with `line` and `column`, a TypeError for a value that JSON cannot hold, EJSONEDIT if
 * a long number's digits cannot be known, or as `updateText` does. The file is then as it was.
 * @example
 * await updateJson('config.json', (config) => { config.port = 8080 }, { default: {} })
 */
export function updateJson<T = Parsed>(
  path: FilePath,
  callback: (value: T) => unknown,
  options?: UpdateJsonOptions<NoInfer<T>>,
): Promise<CommitResult> {
  return nestable(async () => updateInOrder(jsonUpdate(path, callback, options)))
}

/** The blocking twin of {@link updateJson}. */
export function updateJsonSync<T = Parsed>(
  path: FilePath,
  callback: (value: T) => unknown,
  options?: UpdateJsonOptions<NoInfer<T>>,
): CommitResult {
  const update = jsonUpdate(path, callback, options)
  return writeNow(update, new Updates(update))
}
