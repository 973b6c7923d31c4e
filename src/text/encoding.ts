// Converts between a file's bytes and its text. Nothing is replaced unless a reader asks for it.

import { constants, isAscii, isUtf8 } from 'node:buffer'
import type { Rules } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'

export const { MAX_STRING_LENGTH } = constants

interface Codec {
  unit: 1 | 2
  /** `undefined` if the bytes are not valid. */
  decode(bytes: Buffer): string | undefined
  /** Gives U+FFFD for bytes that are not valid. */
  decodeLossy(bytes: Buffer): string
  encode(text: string): Buffer
  canEncode(text: string): boolean
}

function utf16(isBigEndian: boolean): Codec {
  function codeUnits(bytes: Buffer): string {
    const even = bytes.subarray(0, bytes.length - (bytes.length % 2))
    return (isBigEndian ? Buffer.from(even).swap16() : even).toString('utf16le')
  }

  return {
    unit: 2,
    decode(bytes) {
      const text = codeUnits(bytes)
      return bytes.length % 2 === 0 && text.isWellFormed() ? text : undefined
    },
    decodeLossy: (bytes) => codeUnits(bytes).toWellFormed() + '\ufffd'.repeat(bytes.length % 2),
    encode: (text) => (isBigEndian ? Buffer.from(text, 'utf16le').swap16() : Buffer.from(text, 'utf16le')),
    canEncode: (text) => text.isWellFormed(),
  }
}

function singleByte(isValid: (bytes: Buffer) => boolean, outside: RegExp): Codec {
  return {
    unit: 1,
    decode: (bytes) => (isValid(bytes) ? bytes.toString('latin1') : undefined),
    decodeLossy: (bytes) => bytes.toString('latin1').replace(outside, '\ufffd'),
    encode: (text) => Buffer.from(text, 'latin1'),
    canEncode: (text) => text.search(outside) < 0,
  }
}

const CODECS: Record<Name, Codec> = {
  utf8: {
    unit: 1,
    decode: (bytes) =>
      isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? bytes.toString() : undefined,
    decodeLossy: (bytes) => bytes.toString(),
    encode: (text) => Buffer.from(text),
    canEncode: (text) => text.isWellFormed(),
  },
  utf16le: /* @__PURE__ */ utf16(false),
  utf16be: /* @__PURE__ */ utf16(true),
  latin1: /* @__PURE__ */ singleByte(() => true, /[\u0100-\uffff]/g),
  ascii: /* @__PURE__ */ singleByte(isAscii, /[\u0080-\uffff]/g),
}

type Name = 'utf8' | 'utf16le' | 'utf16be' | 'latin1' | 'ascii'
export type TextEncoding = Name | 'utf-8' | 'utf-16le' | 'utf-16be' | 'ucs2' | 'ucs-2' | 'binary'

function encodingName(given: unknown): Name | undefined {
  const name = String(given)
    .toLowerCase()
    .replace('-', '')
    .replace('ucs2', 'utf16le')
    .replace('binary', 'latin1')
  return Object.hasOwn(CODECS, name) ? (name as Name) : undefined
}

/** The rule for the `encoding` option. */
export const ENCODING: Rules[string] = [
  "one of 'utf8', 'utf16le', 'utf16be', 'latin1', 'ascii'",
  (value) => encodingName(value) !== undefined,
]

const BOMS: [Name | 'UTF-32', string][] = [
  ['UTF-32', 'fffe0000'],
  ['UTF-32', '0000feff'],
  ['utf8', 'efbbbf'],
  ['utf16le', 'fffe'],
  ['utf16be', 'feff'],
]
const LF = 10
const CR = 13

/** How one file stores its text. */
export class Encoding {
  readonly path: string
  readonly name: Name
  /** The byte-order mark, which is never part of the text. Empty if the file has none. */
  readonly bom: Buffer
  /** latin1, if the caller asked for it and a BOM overruled that. It applies if the BOM proves wrong. */
  readonly fallback: Encoding | undefined
  /** Bytes in a code unit. */
  readonly unit: number
  readonly #codec: Codec

  /** `start` is the beginning of the file. A BOM outranks the option, unless `obeysBom` is false. */
  constructor(path: string, start: Buffer, option: TextEncoding | undefined, obeysBom = true) {
    const head = start.toString('hex', 0, 4)
    const [marked, bom = ''] = BOMS.find(([, mark]) => head.startsWith(mark)) ?? []
    const asked = encodingName(option)
    this.path = path

    if (!marked && !asked) this.#refuseUnmarked(start)
    if (marked === 'UTF-32' && asked !== 'latin1')
      throw this.#error(1, 'is UTF-32, which no `encoding` reads. Convert it first.')

    this.name = (obeysBom && marked !== 'UTF-32' ? marked : undefined) ?? asked ?? 'utf8'
    this.bom = Buffer.from(bom, 'hex')
    this.#codec = CODECS[this.name]
    this.unit = this.#codec.unit
    if (asked === 'latin1' && this.name !== asked) this.fallback = new Encoding(path, start, asked, false)
  }

  /** This encoding, or its fallback if `bytes` need that. */
  suitedTo(bytes: Buffer): Encoding {
    return this.fallback && this.tryDecode(bytes) === undefined ? this.fallback : this
  }

  /** `undefined` if the bytes are not valid. */
  tryDecode(bytes: Buffer): string | undefined {
    return this.#codec.decode(bytes)
  }

  /** `bytes` are whole lines, and `line` is the number of the first. */
  decode(bytes: Buffer, line: number, invalid: 'error' | 'replace' = 'error'): string {
    const text = invalid === 'replace' ? this.#codec.decodeLossy(bytes) : this.tryDecode(bytes)
    if (text !== undefined) return text

    let start = 0
    let badLine = line
    for (const end of this.lineEnds(bytes)) {
      if (this.tryDecode(bytes.subarray(start, end)) === undefined) break
      start = end
      badLine++
    }

    const advice =
      this.bom.length > 0
        ? "The file's byte-order mark names that encoding; encoding: 'latin1' carries any bytes through."
        : "Pass the file's `encoding`; 'latin1' carries any single-byte file through."
    throw this.#error(badLine, `is not valid ${this.name}. ${advice}`)
  }

  encode(text: string, line: number): Buffer {
    const { canEncode, encode } = this.#codec
    if (canEncode(text)) return encode(text)

    const lines = text.split(/\r\n?|\n/)
    const index = lines.findIndex((each) => !canEncode(each))
    const character = [...(lines[index] ?? '')].find((each) => !canEncode(each))
    const code = character?.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')
    const problem = `of the new text has U+${code}, which encoding '${this.name}' cannot hold.`
    throw this.#error(line + index, problem)
  }

  byteLength(text: string): number {
    return this.name === 'utf8' ? Buffer.byteLength(text) : text.length * this.unit
  }

  /** The offset after each line of `bytes`, with its ending if it has one. */
  *lineEnds(bytes: Buffer): Generator<number> {
    const { unit } = this
    let end = 0

    for (let at = 0; at < bytes.length; at += unit) {
      const code = this.#unitAt(bytes, at)
      if (code !== LF && (code !== CR || this.#unitAt(bytes, at + unit) === LF)) continue
      end = at + unit
      yield end
    }
    if (end < bytes.length) yield bytes.length
  }

  /** The offset after the last CR or LF in `bytes`, or 0. */
  lastLineEnd(bytes: Buffer): number {
    const { unit } = this
    if (unit === 1) {
      const afterLf = bytes.lastIndexOf(LF) + 1
      return afterLf + bytes.subarray(afterLf).lastIndexOf(CR) + 1
    }

    for (let at = bytes.length - (bytes.length % unit) - unit; at >= 0; at -= unit) {
      const code = this.#unitAt(bytes, at)
      if (code === LF || code === CR) return at + unit
    }
    return 0
  }

  endsInCr(bytes: Buffer): boolean {
    return bytes.length >= this.unit && this.#unitAt(bytes, bytes.length - this.unit) === CR
  }

  startsWithLf(bytes: Buffer): boolean {
    return this.#unitAt(bytes, 0) === LF
  }

  #unitAt(bytes: Buffer, at: number): number | undefined {
    if (this.unit === 1) return bytes[at]
    if (at + 2 > bytes.length) return undefined
    return this.name === 'utf16le' ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at)
  }

  /** UTF-16 and UTF-32 are often valid UTF-8 too, and an edit as UTF-8 would corrupt them. */
  #refuseUnmarked(start: Buffer): void {
    const sample = start.subarray(0, SAMPLE_BYTES)
    const ascii = sample.toString('latin1')
    if (!HIGH_BYTE.test(ascii)) return

    const isUtf32 = UTF32.test(ascii.slice(0, ascii.length - (ascii.length % 4)))
    const name = (['utf16le', 'utf16be'] as const).find((each) => isUtf16(sample, CODECS[each]))
    if (!isUtf32 && !name) return

    const remedy = isUtf32 ? 'Convert it first, or pass' : `Pass encoding: '${name}', or`
    const problem = `looks like UTF-${isUtf32 ? 32 : 16} without a byte-order mark.`
    throw this.#error(1, `${problem} ${remedy} encoding: 'utf8' if it is not.`)
  }

  #error(line: number, problem: string): ShadowFileError {
    return Object.assign(new ShadowFileError('EILSEQ', this.path, `line ${line} ${problem}`), { line })
  }
}

const SAMPLE_BYTES = 65_536

/** Latin-1, the alphabets from Greek to Arabic, and Thai. In UTF-16 their high bytes are `HIGH_BYTE`. */
const ALPHABETIC = /[\t-\xff\u0370-\u06ff\u0e01-\u0e5b]/g
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const HIGH_BYTE = /[\0\x03-\x06\x0e]/
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const UTF32 = /^(?:(?!\0\0)..[\0\x01]\0){2,}$|^(?:\0[\0\x01](?!\0\0)..){2,}$/s
/** What the bytes of UTF-16 seldom have: neighbouring ASCII letters or digits, or a character of several bytes. */
const WORD = /[a-z]{2}|\d{2}|[A-Z]{3}|[\x80-\xff]/

/** Whether over two thirds of the first characters, or half of the line feeds, are UTF-16 ones. */
function isUtf16(bytes: Buffer, codec: Codec): boolean {
  const text = codec.decodeLossy(bytes)
  const start = text.slice(0, 2048)
  if ((start.match(ALPHABETIC)?.length ?? 0) * 3 > start.length * 2) return true

  // UTF-8 can have a NUL beside each line feed too. Its words, or a run of NULs, tell it apart.
  const ascii = bytes.toString('latin1')
  if (text.includes('\0') || (isUtf8(bytes) && WORD.test(ascii))) return false

  const lineFeeds = (all: string): number => all.split('\n').length - 1
  return lineFeeds(text) > 0 && lineFeeds(text) * 2 >= lineFeeds(ascii)
}
