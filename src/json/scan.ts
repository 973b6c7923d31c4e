// Checks the syntax of JSON with comments and trailing commas, and leaves the values to JSON.parse.
import { ShadowFileError } from '../sys/errors.js'
import { Output } from './output.js'
import {
  blanksEnd,
  Char,
  codeAt,
  nextToken,
  scalarEnd,
  startsContainer,
  startsNumber,
  stringEnd,
} from './tokens.js'

export const MAX_DEPTH = 500

/** A `slot` is a value's index in its array, or where its key starts. */
export interface Visitor {
  open(start: number, slot: number): void
  close(end: number): void
  number(start: number, end: number, slot: number): void
}

/**
 * Gives the text as plain JSON, or `undefined` if it has only blanks and comments.
 * @throws EJSONPARSE, or EFBIG for nesting that is too deep, with `line` and `column`.
 */
export function scan(path: string, text: string, visitor?: Visitor): string | undefined {
  return new Scanner(path, text, visitor).all()
}

class Scanner {
  readonly #path: string
  readonly #text: string
  readonly #visitor: Visitor | undefined
  readonly #plain: Output
  /** How much of the text `#plain` has been given. */
  #copied = 0

  constructor(path: string, text: string, visitor: Visitor | undefined) {
    this.#path = path
    this.#text = text
    this.#visitor = visitor
    this.#plain = new Output(path, text, text.length)
  }

  all(): string | undefined {
    const { length } = this.#text
    const start = this.#next(0)
    if (start === length) return undefined

    const end = this.#next(this.#value(start, 0, 0))
    if (end < length) throw this.#expected('end of file', end)

    this.#plain.copy(this.#copied, length)
    return this.#plain.text()
  }

  #leaveOut(start: number, end: number): void {
    this.#plain.copy(this.#copied, start)
    this.#copied = end
  }

  #next(from: number): number {
    const at = blanksEnd(this.#text, from)
    return codeAt(this.#text, at) === Char.Slash ? this.#afterComments(at) : at
  }

  #afterComments(start: number): number {
    const end = nextToken(this.#text, start)
    this.#leaveOut(start, end)
    return end
  }

  /** Gives where the value ends. */
  #value(start: number, slot: number, depth: number): number {
    const code = codeAt(this.#text, start)
    if (startsContainer(code)) return this.#container(start, slot, depth + 1)

    const end = scalarEnd(this.#text, start)
    if (end < 0) throw this.#expected('value', start)
    if (startsNumber(code)) this.#visitor?.number(start, end, slot)
    return end
  }

  #container(start: number, slot: number, depth: number): number {
    if (depth > MAX_DEPTH) throw this.#refusal('EFBIG', start, `is nested more than ${MAX_DEPTH} levels deep`)
    const text = this.#text
    const isArray = codeAt(text, start) === Char.OpenArray
    const close = isArray ? Char.CloseArray : Char.CloseObject
    this.#visitor?.open(start, slot)

    let at = this.#next(start + 1)
    for (let index = 0; codeAt(text, at) !== close; index++) {
      const end = isArray ? this.#value(at, index, depth) : this.#value(this.#key(at), at, depth)
      at = this.#next(end)
      if (codeAt(text, at) === Char.Comma) at = this.#comma(at, close)
      else if (codeAt(text, at) !== close) throw this.#expected(`comma or ${isArray ? ']' : '}'}`, at)
    }

    this.#visitor?.close(at + 1)
    return at + 1
  }

  /** Gives where the key's value starts. */
  #key(start: number): number {
    const end = codeAt(this.#text, start) === Char.Quote ? stringEnd(this.#text, start) : -1
    if (end < 0) throw this.#expected('key in double quotes', start)

    const colon = this.#next(end)
    if (codeAt(this.#text, colon) !== Char.Colon) throw this.#expected('colon', colon)
    return this.#next(colon + 1)
  }

  /** Gives where the next token starts. */
  #comma(at: number, close: number): number {
    const text = this.#text
    const blanks = blanksEnd(text, at + 1)
    const next = codeAt(text, blanks) === Char.Slash ? nextToken(text, blanks) : blanks
    if (codeAt(text, next) === close) this.#leaveOut(at, next)
    else if (next > blanks) this.#leaveOut(blanks, next)
    return next
  }

  #expected(what: string, at: number): Error {
    const text = this.#text
    let problem = `${what} expected`
    if (at === text.length) problem += ', but the text ends'
    else if (text.startsWith('/*', at)) problem = 'a comment is never closed'
    else if (text[at] === '"' && scalarEnd(text, at) < 0)
      problem = 'a string has a bad escape, a control character or no closing quote'
    else if (!/[!-~]/.test(text.charAt(at)))
      problem += `, not U+${text.codePointAt(at)?.toString(16).toUpperCase().padStart(4, '0')}`
    else problem += `, not ${JSON.stringify(/^(?:[\w+.-]+|.)/.exec(text.slice(at, at + 20))?.[0])}`
    return this.#refusal('EJSONPARSE', at, `is not valid JSON: ${problem}`)
  }

  #refusal(code: string, position: number, problem: string): Error {
    let line = 1
    let lineStart = 0
    for (let at = 0; at < position; at++) {
      if (!endsLine(this.#text, at)) continue
      line++
      lineStart = at + 1
    }

    const column = position - lineStart + 1
    const message = `line ${line}, column ${column} ${problem}. The file was left alone.`
    return Object.assign(new ShadowFileError(code, this.#path, message), { line, column })
  }
}

function endsLine(text: string, at: number): boolean {
  const code = text.charCodeAt(at)
  return code === Char.Lf || (code === Char.Cr && codeAt(text, at + 1) !== Char.Lf)
}
