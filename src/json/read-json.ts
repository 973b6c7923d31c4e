import { absolutePath, type FilePath } from '../sys/paths.js'
import { runAsync, runSync, type Task } from '../sys/task.js'
import { checkOptions, type Rules } from '../sys/validate.js'
import { load, READ_RULES, type ReadOptions } from '../text/read.js'
import { MAX_JSON_BYTES } from './change.js'
import { type Parsed, parseJson } from './parse.js'

const JSON_RULES: Rules = { default: ['a JSON value', () => true], ...READ_RULES }

/** @internal The value of `path`, whose content is in the file `source`, or nowhere if it is missing. */
export function* jsonFrom<T>(path: string, source: string | undefined, given?: ReadOptions<T>): Task<T> {
  const options = checkOptions(path, given, JSON_RULES)
  const text = yield* load(path, source, options, MAX_JSON_BYTES)

  return parseJson(path, text ?? '', options.default) as T
}

function* fromFile<T>(file: FilePath, options?: ReadOptions<T>): Task<T> {
  const path = absolutePath(file)
  return yield* jsonFrom(path, path, options)
}

/**
 * Reads any JSON file that `updateJson` accepts: with comments, trailing commas or a byte-order mark.
 * @throws EJSONPARSE with `line` and `column`, even with a `default`, or as `readText` does.
 * @example
 * const { port } = await readJson('config.json', { default: { port: 8080 } })
 * console.log(port)
 */
export function readJson<T = Parsed>(path: FilePath, options?: ReadOptions<NoInfer<T>>): Promise<T> {
  return runAsync(fromFile<T>(path, options))
}

/** The blocking twin of {@link readJson}. */
export function readJsonSync<T = Parsed>(path: FilePath, options?: ReadOptions<NoInfer<T>>): T {
  return runSync(fromFile<T>(path, options))
}
