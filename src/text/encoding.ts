// Between a file's bytes and its text, with nothing replaced or guessed.
import { constants, isAscii, isUtf8 } from 'node:buffer'
import { ShadowFileError } from '../sys/errors.js'
import type { Rules } from '../sys/validate.js'
import { looksWide } from './unmarked.js'

export const { MAX_STRING_LENGTH } = constants

interface Codec {
  /** Bytes in a code unit. */
  unit: 1 | 2
  /** `undefined` if the bytes are not valid. */
  decode(bytes: Buffer): string | undefined
  encode(text: string): Buffer
  holds(text: string): boolean
}

const wellFormed = (text: string): boolean => text.isWellFormed()

function fromUtf16(bytes: Buffer): string | undefined {
  const text = bytes.toString('utf16le')
  return bytes.length % 2 === 0 && wellFormed(text) ? text : undefined
}

const CODECS = {
  utf8: {
    unit: 1,
    decode: (bytes) =>
      isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? bytes.toString() : undefined,
    encode: (text) => Buffer.from(text),
    holds: wellFormed,
  },
  utf16le: { unit: 2, decode: fromUtf16, encode: (text) => Buffer.from(text, 'utf16le'), holds: wellFormed },
  utf16be: {
    unit: 2,
    decode: (bytes) => (bytes.length % 2 ? undefined : fromUtf16(Buffer.from(bytes).swap16())),
    encode: (text) => Buffer.from(text, 'utf16le').swap16(),
    holds: wellFormed,
  },
  latin1: {
    unit: 1,
    decode: (bytes) => bytes.toString('latin1'),
    encode: (text) => Buffer.from(text, 'latin1'),
    holds: (text) => !/[\u0100-\uffff]/.test(text),
  },
  ascii: {
    unit: 1,
    decode: (bytes) => (isAscii(bytes) ? bytes.toString('latin1') : undefined),
    encode: (text) => Buffer.from(text, 'latin1'),
    holds: (text) => !/[\u0080-\uffff]/.test(text),
  },
} satisfies Record<string, Codec>

type Name = keyof typeof CODECS
export type TextEncoding = Name | 'utf-8' | 'utf-16le' | 'utf-16be' | 'ucs2' | 'ucs-2' | 'binary'

export function encodingName(given: unknown): Name | undefined {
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
const [LF, CR] = [10, 13]

/** How one file stores its text. */
export class Encoding {
  readonly path: string
  readonly name: Name
  /** Empty if the file has none. */
  readonly bom: Buffer
  readonly #codec: Codec

  /** `start` is the beginning of the file. A BOM outranks the option. */
  constructor(path: string, start: Buffer, option: TextEncoding | undefined) {
    this.path = path

    const head = start.toString('hex', 0, 4)
    const [marked, bom = ''] = BOMS.find(([, mark]) => head.startsWith(mark)) ?? []
    if (marked === 'UTF-32') throw this.#refusal(1, 'is UTF-32, which no `encoding` reads. Convert it first.')

    const known = marked ?? (option && encodingName(option))
    if (!known) this.#refuseWide(start)

    this.name = known ?? 'utf8'
    this.bom = Buffer.from(bom, 'hex')
    this.#codec = CODECS[this.name]
  }

  /** `bytes` are whole lines, and `line` is the number of the first. */
  decode(bytes: Buffer, line: number): string {
    const text = this.#codec.decode(bytes)
    if (text !== undefined) return text

    const advice =
      this.bom.length > 0
        ? "The file's byte-order mark names that encoding, and outranks the `encoding` option."
        : "Pass the file's `encoding`; 'latin1' carries any single-byte file through."
    throw this.#refusal(line + this.validLines(bytes).count, `is not valid ${this.name}. ${advice}`)
  }

  encode(text: string, line: number): Buffer {
    const codec = this.#codec
    if (codec.holds(text)) return codec.encode(text)
    const lines = text.split(/\r\n?|\n/)
    const index = lines.findIndex((each) => !codec.holds(each))
    const character = [...(lines[index] ?? '')].find((each) => !codec.holds(each))
    const code = character?.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')
    throw this.#refusal(
      line + index,
      `of the new text has U+${code}, which encoding '${this.name}' cannot hold.`,
    )
  }

  byteLength(text: string): number {
    return this.name === 'utf8' ? Buffer.byteLength(text) : text.length * this.#codec.unit
  }

  /** How many of `bytes` are whole lines. A CR at the very end may be half of a CRLF. */
  wholeLines(bytes: Buffer): number {
    const { unit } = this.#codec
    const ended = this.endedLines(bytes)
    const mayGoOn = ended > 0 && ended + unit > bytes.length && this.#unitAt(bytes, ended - unit) === CR

    return mayGoOn ? this.endedLines(bytes.subarray(0, ended - unit)) : ended
  }

  /** How many of `bytes` there are up to and including the last CR or LF. */
  endedLines(bytes: Buffer): number {
    const { unit } = this.#codec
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

  /** The lines before the first that cannot be decoded: how many, and their length in bytes. */
  validLines(bytes: Buffer): { count: number; length: number } {
    const { unit, decode } = this.#codec
    let [count, length] = [0, 0]

    for (let at = 0; at < bytes.length; at += unit) {
      const code = this.#unitAt(bytes, at)
      if (code !== LF && (code !== CR || this.#unitAt(bytes, at + unit) === LF)) continue
      if (decode(bytes.subarray(length, at)) === undefined) break
      length = at + unit
      count++
    }
    return { count, length }
  }

  #unitAt(bytes: Buffer, at: number): number | undefined {
    if (this.#codec.unit === 1) return bytes[at]
    if (at + 2 > bytes.length) return undefined
    return this.name === 'utf16le' ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at)
  }

  #refuseWide(start: Buffer): void {
    const wide = looksWide(start)
    if (!wide) return

    const [family, remedy] =
      wide === 'UTF-32' ? [wide, 'Convert it first, or pass'] : ['UTF-16', `Pass encoding: '${wide}', or`]
    const advice = `${remedy} encoding: 'utf8' if it is not.`
    throw this.#refusal(1, `looks like ${family} without a byte-order mark. ${advice}`)
  }

  #refusal(line: number, problem: string): ShadowFileError {
    return Object.assign(new ShadowFileError('EILSEQ', this.path, `line ${line} ${problem}`), { line })
  }
}
