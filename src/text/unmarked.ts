// Tells UTF-16 and UTF-32 without a byte-order mark from UTF-8. Their bytes are often valid UTF-8 as well,
// and UTF-8 may hold NULs, so the bytes are read each way and the reading most like text wins.
// The verdict only ever refuses a file: it never chooses an encoding.

export type Wide = 'utf16le' | 'utf16be' | 'UTF-32'

const SEARCHED_BYTES = 64 * 1024
const SAMPLE_BYTES = 1024

/** A control character, but not white space, a terminal's colour or the hole that a crash leaves. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const SUSPECT = /[\x01-\x08\x0b\x0e-\x1a\x1c-\x1f\x7f]|\x1b(?!\[)|(?<!\0)\0{1,3}(?!\0)/

/** Kinds of character, with roughly the bits of surprise at a run of them, and at each one in the run. */
const KINDS: [pattern: string, run: number, each: number][] = [
  ['[a-z]+', 2, 4],
  ['[A-Z]+', 3, 4.5],
  ['[0-9]+', 2, 3],
  // A lone NUL beside a line ending is how UTF-16 ends a line.
  ['\\0[\\r\\n](?!\\0\\0)|[\\r\\n]\\0(?!\\0)', 18, 0],
  ['\\0+', 5, 0],
  ['[\\t\\n\\r ./,:=_"-]+', 1, 4],
  ['[!-/:-@[-`{-~]+', 4, 4.5],
  // The control characters that serve as separators, or to drive a terminal.
  ['[\\x01\\x07\\x08\\x0c\\x1a\\x1b\\x1e\\x1f]', 10, 0],
  // Chinese, Japanese and Korean.
  ['[\\u3000-\\u30ff\\uff01-\\uff5e]+', 3, 7],
  ['[\\u4e00-\\u9fff]+', 5, 12],
  ['[\\uac00-\\ud7a3]+', 5, 12],
  // The alphabets from Greek to Arabic, and from Devanagari to Georgian.
  ['[\\u0370-\\u06ff]+', 4, 5],
  // The gaps are LF and CR in the wrong byte order.
  ['[\\u0900-\\u09ff\\u0a01-\\u0cff\\u0d01-\\u10ff]+', 8, 6],
  // Accented letters, dashes, quotes, emoji, and the bytes of a legacy code page.
  ['[\\xa0-\\u017f\\u2010-\\u2026\\u{1f300}-\\u{1faff}\\ufffd]', 14, 0],
  ['[^]', 22, 0],
]
const RUNS = KINDS.map(([pattern]) => `(${pattern})`).join('|')

/** How much more like text another reading must be, as nearly all files are UTF-8. */
const MARGIN = 3

/** `undefined` if `start`, the beginning of a file, is best read as UTF-8. */
export function looksWide(start: Buffer): Wide | undefined {
  const suspect = start.toString('latin1', 0, SEARCHED_BYTES).search(SUSPECT)
  if (suspect < 0) return undefined

  // Plain text before the suspect counts too. The cuts fall between code units of any width.
  const from = suspect - (suspect % 4)
  const before = start.subarray(0, Math.min(from, 3 * SAMPLE_BYTES))
  const sample = Buffer.concat([before, start.subarray(from, from + SAMPLE_BYTES)])

  let verdict: Wide | undefined
  let least = surprise(sample.toString()) - MARGIN
  for (const [name, text] of wideReadings(sample)) {
    const bits = surprise(text)
    if (bits < least) [verdict, least] = [name, bits]
  }
  return verdict
}

function wideReadings(bytes: Buffer): [Wide, string][] {
  return [
    ['utf16le', read(bytes, 2, (at) => bytes.readUInt16LE(at))],
    ['utf16be', read(bytes, 2, (at) => bytes.readUInt16BE(at))],
    ['UTF-32', read(bytes, 4, (at) => bytes.readUInt32LE(at))],
    ['UTF-32', read(bytes, 4, (at) => bytes.readUInt32BE(at))],
  ]
}

/** Each byte that belongs to no character becomes U+FFFF, which no text has. */
function read(bytes: Buffer, unit: number, codeAt: (at: number) => number): string {
  let text = ''
  for (let at = 0; at + unit <= bytes.length; at += unit) {
    const code = codeAt(at)
    text += code > 0x10ffff ? '\uffff'.repeat(unit) : String.fromCodePoint(code)
  }
  return text + '\uffff'.repeat(bytes.length % unit)
}

function surprise(text: string): number {
  let bits = 0
  for (const [run, ...groups] of text.matchAll(new RegExp(RUNS, 'gu'))) {
    const [, perRun, perCharacter] = KINDS[groups.indexOf(run)] as (typeof KINDS)[number]
    bits += perRun + perCharacter * run.length
  }
  return bits
}
