// The value of a JSON text, for those who only read.
import { ShadowFileError } from '../sys/errors.js'
import { Document } from './document.js'
import { Output } from './output.js'
import { scan } from './scan.js'
import { Style } from './style.js'
import { resultLimit, Wanted } from './value.js'

// biome-ignore lint/suspicious/noExplicitAny: as with JSON.parse, the caller knows the shape
export type Parsed = any

/** A text with only blanks and comments gives a fresh copy of `fallback`. */
export function parseJson(path: string, text: string, fallback: unknown): unknown {
  return JSON.parse(scan(path, text) ?? defaultText(new Document(path, text), fallback, resultLimit()))
}

/** The JSON that a blank document starts from, with that document's line ending. */
export function defaultText(blank: Document, fallback: unknown, limit: number): string {
  const { path, text } = blank
  if (fallback === undefined)
    throw new ShadowFileError('EJSONPARSE', path, 'is blank: it holds no JSON. Pass `default` to start from.')

  const output = new Output(path, text, limit)
  new Style(blank).write(output, new Wanted(blank, fallback, limit).value, { indent: '', inline: false })
  return output.text()
}
