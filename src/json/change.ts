// From a JSON text and a callback to the new text. It touches no file.
import { ShadowFileError } from '../sys/errors.js'
import { outcome, type Task } from '../sys/task.js'
import { BOOLEAN, type Rules, SIZE } from '../sys/validate.js'
import { Document } from './document.js'
import { intended } from './intent.js'
import { Matcher } from './match.js'
import { defaultText } from './parse.js'
import { render } from './render.js'
import { Style } from './style.js'
import { resultLimit, Wanted } from './value.js'

export { MAX_JSON_BYTES } from './value.js'

export interface JsonOptions<T> {
  default?: T
  /**
   * Writes keys in the order that the callback gives them, each with its comments and spelling. Keys such
   * as `"404"`, which JavaScript orders by itself, keep their places. By default the file's order stays,
   * and new keys go last.
   */
  reorder?: boolean
  maxBytes?: number
  signal?: AbortSignal
}

export const JSON_RULES: Rules = { maxBytes: SIZE, default: ['a JSON value', () => true], reorder: BOOLEAN }

export function* changeJson<T>(
  path: string,
  text: string,
  callback: (value: T) => unknown,
  options: JsonOptions<T>,
): Task<string> {
  const { reorder = false } = options
  const limit = resultLimit(options.maxBytes)
  const document = withDefault(new Document(path, text), options.default, limit)

  document.numbers.record(true)
  const returned = yield* outcome(callback(document.value as T), options.signal)
  document.numbers.record(false)

  const wanted = new Wanted(document, intended(document, returned, callback), limit)
  const result = render(document, wanted, reorder, limit)
  if (result !== document.text) verify(document, result, wanted, reorder)
  return result
}

function withDefault(document: Document, fallback: unknown, limit: number): Document {
  if (document.value !== undefined) return document

  const { eol } = new Style(document)
  const comments = document.text.trim() && document.text.trimEnd() + eol
  return new Document(document.path, comments + defaultText(document, fallback, limit) + eol)
}

/** The last defence: text that does not mean what was asked for, to the digit, is never written. */
export function verify({ path, numbers }: Document, text: string, wanted: Wanted, reorder: boolean): void {
  const matcher = new Matcher(text, { reorder, keysOf: wanted.keysOf, numbers, thorough: true })
  if (matcher.matchesAll(wanted.value)) return

  const problem = 'was left alone: the edit could not be fitted into its layout. Please report this as a bug.'
  throw new ShadowFileError('EJSONEDIT', path, problem)
}
