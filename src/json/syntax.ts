// The syntax of JSON with comments and trailing commas. The `...End` functions give -1 for an invalid token.
import { ShadowFileError } from '../sys/errors.js'

// biome-ignore lint/suspicious/noConstEnum: the build puts in the numbers, which the loops below need for speed
export const enum Char {
  Tab = 0x09,
  Lf = 0x0a,
  Cr = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Star = 0x2a,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Dot = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Nine = 0x39,
  Colon = 0x3a,
  OpenArray = 0x5b,
  Backslash = 0x5c,
  CloseArray = 0x5d,
  OpenObject = 0x7b,
  CloseObject = 0x7d,
}

export const MAX_DEPTH = 500

const ESCAPED = '"\\/bfnrt'
const UNICODE_ESCAPE = /\\u[0-9a-fA-F]{4}/y
const WORD = /(?:true|false|null)(?![^ \t\r\n{}[\]":,/])/y

/** 0 past the end. A single read out of bounds would make V8 compile every later one as a slow call. */
export function codeAt(text: string, at: number): number {
  return at < text.length ? text.charCodeAt(at) : 0
}

const isDigit = (code: number): boolean => code >= Char.Zero && code <= Char.Nine
export const isExponent = (code: number): boolean => code === 0x65 || code === 0x45
export const isBreak = (code: number): boolean => code === Char.Lf || code === Char.Cr
export const startsNumber = (code: number): boolean => isDigit(code) || code === Char.Minus
export const startsContainer = (code: number): boolean => code === Char.OpenArray || code === Char.OpenObject

function blanksEnd(text: string, from: number): number {
  let at = from
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code > Char.Space) break
    if (code !== Char.Space && code !== Char.Lf && code !== Char.Cr && code !== Char.Tab) break
  }
  return at
}

/** Skips blanks and comments. */
export function nextToken(text: string, from: number): number {
  let at = blanksEnd(text, from)
  while (codeAt(text, at) === Char.Slash) {
    const end = commentEnd(text, at)
    if (end < 0) break
    at = blanksEnd(text, end)
  }
  return at
}

export function commentEnd(text: string, start: number): number {
  const kind = codeAt(text, start) === Char.Slash ? codeAt(text, start + 1) : 0
  if (kind === Char.Star) {
    const close = text.indexOf('*/', start + 2)
    return close < 0 ? -1 : close + 2
  }
  if (kind !== Char.Slash) return -1

  let at = start + 2
  while (at < text.length && !isBreak(text.charCodeAt(at))) at++
  return at
}

export function stringEnd(text: string, start: number): number {
  let at = start + 1
  while (at < text.length) {
    const code = text.charCodeAt(at)
    if (code === Char.Quote) return at + 1
    if (code < Char.Space) return -1

    at = code === Char.Backslash ? escapeEnd(text, at) : at + 1
    if (at < 0) return -1
  }
  return -1
}

export function numberEnd(text: string, start: number): number {
  let at = codeAt(text, start) === Char.Minus ? start + 1 : start
  at = codeAt(text, at) === Char.Zero ? at + 1 : digitsEnd(text, at)
  if (at >= 0 && codeAt(text, at) === Char.Dot) at = digitsEnd(text, at + 1)
  if (at < 0 || !isExponent(codeAt(text, at))) return at

  const sign = codeAt(text, at + 1)
  return digitsEnd(text, sign === Char.Plus || sign === Char.Minus ? at + 2 : at + 1)
}

export function scalarEnd(text: string, start: number): number {
  const code = codeAt(text, start)
  if (code === Char.Quote) return stringEnd(text, start)
  return startsNumber(code) ? numberEnd(text, start) : matchEnd(WORD, text, start)
}

export function stringAt(text: string, start: number, end = stringEnd(text, start)): string {
  const inside = text.slice(start + 1, end - 1)
  return inside.includes('\\') ? JSON.parse(text.slice(start, end)) : inside
}

export function numberAt(text: string, start: number, end: number): number {
  // Most numbers are small and whole, and need no string.
  let whole = 0
  let at = start
  if (end - start < 10)
    while (at < end && isDigit(text.charCodeAt(at))) whole = whole * 10 + text.charCodeAt(at++) - Char.Zero
  return at === end ? whole : Number(text.slice(start, end))
}

export function scalarAt(text: string, start: number, end: number): string | number | boolean | null {
  const code = text.charCodeAt(start)
  if (code === Char.Quote) return stringAt(text, start, end)
  if (startsNumber(code)) return numberAt(text, start, end)
  return text[start] === 'n' ? null : text[start] === 't'
}

function escapeEnd(text: string, start: number): number {
  const code = codeAt(text, start + 1)
  for (let at = 0; at < ESCAPED.length; at++) if (code === ESCAPED.charCodeAt(at)) return start + 2
  return matchEnd(UNICODE_ESCAPE, text, start)
}

function digitsEnd(text: string, start: number): number {
  let at = start
  while (isDigit(codeAt(text, at))) at++
  return at === start ? -1 : at
}

function matchEnd(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start
  return pattern.test(text) ? pattern.lastIndex : -1
}

/** A `slot` is a value's index in its array, or the position of its key. */
export interface Visitor {
  open(start: number, slot: number): void
  close(end: number): void
  number(start: number, end: number, slot: number): void
}

/**
 * Checks the syntax, and gives the text as plain JSON, or `undefined` if it has only blanks and comments.
 * @throws EJSONPARSE, or EFBIG for nesting that is too deep, with `line` and `column`.
 */
export function scan(path: string, text: string, visitor?: Visitor): string | undefined {
  let plain = ''
  let copied = 0

  function leaveOut(start: number, end: number): number {
    plain += text.slice(copied, start)
    copied = end
    return end
  }

  function next(from: number): number {
    const at = blanksEnd(text, from)
    return codeAt(text, at) === Char.Slash ? leaveOut(at, nextToken(text, at)) : at
  }

  function valueEnd(start: number, slot: number, depth: number): number {
    const code = codeAt(text, start)
    if (startsContainer(code)) return containerEnd(start, slot, depth + 1)

    const end = scalarEnd(text, start)
    if (end < 0) throw syntaxError(path, text, start, 'value')
    if (startsNumber(code)) visitor?.number(start, end, slot)
    return end
  }

  function containerEnd(start: number, slot: number, depth: number): number {
    if (depth > MAX_DEPTH)
      throw errorAt('EFBIG', path, text, start, `is nested more than ${MAX_DEPTH} levels deep`)
    const isArray = codeAt(text, start) === Char.OpenArray
    const close = isArray ? Char.CloseArray : Char.CloseObject
    visitor?.open(start, slot)

    let at = next(start + 1)
    for (let index = 0; codeAt(text, at) !== close; index++) {
      at = next(isArray ? valueEnd(at, index, depth) : valueEnd(afterKey(at), at, depth))
      if (codeAt(text, at) === close) break
      if (codeAt(text, at) !== Char.Comma)
        throw syntaxError(path, text, at, `comma or ${isArray ? ']' : '}'}`)

      const blanks = blanksEnd(text, at + 1)
      const following = codeAt(text, blanks) === Char.Slash ? nextToken(text, blanks) : blanks
      if (codeAt(text, following) === close) leaveOut(at, following)
      else if (following > blanks) leaveOut(blanks, following)
      at = following
    }

    visitor?.close(at + 1)
    return at + 1
  }

  function afterKey(start: number): number {
    const end = codeAt(text, start) === Char.Quote ? stringEnd(text, start) : -1
    if (end < 0) throw syntaxError(path, text, start, 'key in double quotes')

    const colon = next(end)
    if (codeAt(text, colon) !== Char.Colon) throw syntaxError(path, text, colon, 'colon')
    return next(colon + 1)
  }

  const start = next(0)
  if (start === text.length) return undefined

  const end = next(valueEnd(start, 0, 0))
  if (end < text.length) throw syntaxError(path, text, end, 'end of file')
  return plain + text.slice(copied)
}

/** The message quotes none of the text, which may hold a secret. */
function syntaxError(path: string, text: string, at: number, expected: string): Error {
  let problem = `${expected} expected`
  if (at === text.length) problem += ', but the text ends'
  else if (text.startsWith('/*', at)) problem = '*/ expected: a comment is never closed'
  else if (/[\p{Z}\p{Cc}\p{Cf}]/u.test(text.charAt(at))) problem += ', not an invisible character'
  else if (text[at] === '"' && stringEnd(text, at) < 0)
    problem += ', but a string has a bad escape, a control character or no closing quote'

  return errorAt('EJSONPARSE', path, text, at, `is not valid JSON: ${problem}`)
}

export function errorAt(code: string, path: string, text: string, position: number, problem: string): Error {
  const breaks = /\r\n?|\n/g
  let line = 1
  let column = position + 1
  for (; breaks.test(text) && breaks.lastIndex <= position; line++) column = position - breaks.lastIndex + 1

  const message = `line ${line}, column ${column} ${problem}. The file was left alone.`
  return Object.assign(new ShadowFileError(code, path, message), { line, column })
}
