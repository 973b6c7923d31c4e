// Where the tokens of JSON with comments end. Each function gives -1 for a token that is not valid.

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

/** A double holds any number of this many digits. */
export const SHORT_NUMBER = 15

const ESCAPED = '"\\/bfnrt'
const UNICODE_ESCAPE = /\\u[0-9a-fA-F]{4}/y
const WORD = /(?:true|false|null)(?![^ \t\r\n{}[\]":,/])/y

/** 0 past the end. A single read out of bounds would make V8 compile every later one as a slow call. */
export function codeAt(text: string, at: number): number {
  return at < text.length ? text.charCodeAt(at) : 0
}

function isDigit(code: number): boolean {
  return code >= Char.Zero && code <= Char.Nine
}

export function startsNumber(code: number): boolean {
  return isDigit(code) || code === Char.Minus
}

export function startsContainer(code: number): boolean {
  return code === Char.OpenArray || code === Char.OpenObject
}

export function blanksEnd(text: string, from: number): number {
  let at = from
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code > Char.Space) break
    if (code !== Char.Space && code !== Char.Lf && code !== Char.Cr && code !== Char.Tab) break
  }
  return at
}

/** Passes blanks and comments. */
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
  while (at < text.length && text.charCodeAt(at) !== Char.Lf && text.charCodeAt(at) !== Char.Cr) at++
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

/** Where the string at `start` ends if it is `value`, spelt without escapes. */
export function plainStringEnd(text: string, start: number, value: string): number {
  const close = start + 1 + value.length
  if (close >= text.length || text.charCodeAt(close) !== Char.Quote) return -1

  for (let at = 0; at < value.length; at++) {
    const code = text.charCodeAt(start + 1 + at)
    if (code !== value.charCodeAt(at) || code < Char.Space || code === Char.Quote || code === Char.Backslash)
      return -1
  }
  return close + 1
}

/** Where the number at `start` ends if it is `value`, spelt as a small whole number. */
export function plainNumberEnd(text: string, start: number, value: number): number {
  if (value < 1 || value > 999_999_999 || codeAt(text, start) === Char.Zero) return -1

  let whole = 0
  let at = start
  let code = codeAt(text, at)
  for (; isDigit(code) && at < start + 9; code = codeAt(text, ++at)) whole = whole * 10 + code - Char.Zero
  return whole === value && !isDigit(code) && code !== Char.Dot && !isExponent(code) ? at : -1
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

/** Whether a double is sure to hold this number: it is short, and has no exponent. */
export function isShort(text: string, start: number, end: number): boolean {
  if (end - start > SHORT_NUMBER) return false
  for (let at = start + 1; at < end; at++) if (isExponent(text.charCodeAt(at))) return false
  return true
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

function isExponent(code: number): boolean {
  return code === 0x65 || code === 0x45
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
