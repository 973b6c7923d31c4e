// `readJson` and `updateJson`: from the text of a file to its value, and from a callback to the new text.

import { BOOLEAN, checkOptions, type Rules } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'
import { absolutePath, type FilePath } from '../sys/paths.js'
import { outcome, runAsync, runSync, type Task } from '../sys/task.js'
import { editRequest } from '../text/options.js'
import { load, READ_RULES, type ReadOptions } from '../text/read.js'
import { UPDATE_RULES, type Update, type UpdateOptions, updateInOrder, updateNow } from '../text/update.js'
import type { CommitResult } from '../write/result.js'
import { Document } from './document.js'
import { intended, watchLists } from './intent.js'
import { Matcher } from './match.js'
import { Numbers } from './numbers.js'
import { Renderer } from './render.js'
import { SCHEMA, type SchemaOption, validate } from './schema.js'
import { Output, Style } from './style.js'
import { scan } from './syntax.js'
import { MAX_JSON_BYTES, resultLimit, Wanted } from './value.js'

// biome-ignore lint/suspicious/noExplicitAny: as with JSON.parse, the caller knows the shape
export type Parsed = any

/** `T` is the result. `Input` is the type of `default`, which differs from `T` only with a schema. */
export type ReadJsonOptions<T, Input = T> = ReadOptions<NoInfer<Input>> &
  (SchemaOption<Input, T> | SchemaOption<unknown, T>)

export interface UpdateJsonOptions<T> extends UpdateOptions<T> {
  /** Whether the order of keys is the callback's. By default it is the file's, and new keys go last. */
  reorder?: boolean | undefined
}

const JSON_RULES: Rules = { default: ['a JSON value', () => true], schema: SCHEMA }

/**
 * Reads any JSON file that `updateJson` accepts: with comments, trailing commas or a byte-order mark.
 * With a `schema`, it gives the schema's output, for the `default` too.
 * @throws EJSONPARSE with `line` and `column`, even with a `default`, ESCHEMA with `issues`, or as `readText` does.
 * @example
 * const { port } = await readJson('config.json', { default: { port: 8080 } })
 * console.log(port)
 */
export function readJson<T = Parsed, Input = T>(
  path: FilePath,
  options?: ReadJsonOptions<T, Input>,
): Promise<T> {
  return runAsync(fromFile<T>(path, options))
}

/** The blocking twin of {@link readJson}. */
export function readJsonSync<T = Parsed, Input = T>(path: FilePath, options?: ReadJsonOptions<T, Input>): T {
  return runSync(fromFile<T>(path, options))
}

/**
 * Updates a JSON file under a lock, and keeps its comments, layout and untouched literals.
 * The callback changes its argument, or returns a new object or array. A `schema` checks the result.
 * @throws EJSONPARSE with `line` and `column`, ESCHEMA with `issues`, a TypeError for a value that JSON cannot hold,
 * EJSONEDIT if a long number's digits cannot be known, or as `updateText` does. The file is then as it was.
 * @example
 * await updateJson('config.json', (config) => { config.port = 8080 }, { default: {} })
 */
export function updateJson<T = Parsed>(
  path: FilePath,
  callback: (value: T) => unknown,
  options?: UpdateJsonOptions<NoInfer<T>> & SchemaOption<T>,
): Promise<CommitResult> {
  return updateInOrder(() => jsonUpdate(path, callback, options))
}

/** The blocking twin of {@link updateJson}. */
export function updateJsonSync<T = Parsed>(
  path: FilePath,
  callback: (value: T) => unknown,
  options?: UpdateJsonOptions<NoInfer<T>> & SchemaOption<T>,
): CommitResult {
  return updateNow(jsonUpdate(path, callback, options))
}

function* fromFile<T>(file: FilePath, options?: ReadJsonOptions<unknown>): Task<T> {
  const path = absolutePath(file)
  return yield* jsonFrom<T>(path, path, options)
}

/** The value of `path`, whose content is in the file `source`, or nowhere if it is missing. */
export function* jsonFrom<T>(
  path: string,
  source: string | undefined,
  given?: ReadJsonOptions<unknown>,
): Task<T> {
  const options = checkOptions(path, given, { ...JSON_RULES, ...READ_RULES })
  const text = (yield* load(path, source, options, MAX_JSON_BYTES)) ?? ''

  const plain = scan(path, text)
  const value = JSON.parse(plain ?? (scan(path, withDefault(new Document(path, text), options)) as string))
  const problem = plain
    ? 'does not match the schema'
    : 'holds no JSON, and `default` does not match the schema'
  return options.schema ? ((yield* validate(path, value, options, problem)) as T) : value
}

type Options = UpdateJsonOptions<unknown> & SchemaOption

export function jsonUpdate<T>(
  file: FilePath,
  callback: (value: T) => unknown,
  given: Options | undefined,
): Update {
  const rules = { ...UPDATE_RULES, ...JSON_RULES, reorder: BOOLEAN }
  const { path, settings, options } = editRequest(file, callback, given, rules, true)
  const maxBytes = options.maxBytes ?? MAX_JSON_BYTES

  return {
    path,
    settings,
    options,
    maxBytes,
    change: (text, real) => change(real, text ?? '', callback, options),
  }
}

function* change<T>(
  path: string,
  text: string,
  callback: (value: T) => unknown,
  options: Options,
): Task<string> {
  const { reorder = false } = options
  let document = new Document(path, text)
  if (document.value === undefined) document = new Document(path, withDefault(document, options))
  const numbers = new Numbers(document)
  watchLists(document)

  numbers.isRecording = true
  const returned = yield* outcome(callback(document.value as T), options.signal)
  numbers.isRecording = false

  const wanted = new Wanted(document, numbers, intended(document, returned), resultLimit(options.maxBytes))
  const result = new Renderer(wanted, reorder).text()
  if (result !== document.text) verify(wanted, result, reorder)

  // The schema gets what the next reader will get, with `toJSON` applied, and cannot change what is written.
  const problem = 'was left alone: the new value does not match the schema'
  if (options.schema) yield* validate(path, JSON.parse(scan(path, result) as string), options, problem)
  return result
}

/** The text of a document that has only blanks and comments, followed by `default`. */
function withDefault(blank: Document, options: ReadOptions<unknown>): string {
  const { path, text } = blank
  if (options.default === undefined)
    throw new ShadowFileError('EJSONPARSE', path, 'is blank: it holds no JSON. Pass `default` to start from.')

  const wanted = new Wanted(blank, new Numbers(blank), options.default, resultLimit(options.maxBytes))
  const style = new Style(wanted)
  const output = new Output(wanted)
  style.write(output, wanted.value, { indent: '', inline: false })
  return (text.trim() && text.trimEnd() + style.eol) + output.text() + style.eol
}

/** Text that does not mean what was asked for, to the digit, is never written. */
export function verify({ document, numbers, keysOf, value }: Wanted, text: string, reorder: boolean): void {
  if (new Matcher(text, { reorder, keysOf, numbers, thorough: true }).matchesAll(value)) return

  const problem = 'was left alone: the edit could not be fitted into its layout. Please report this as a bug.'
  throw new ShadowFileError('EJSONEDIT', document.path, problem)
}
