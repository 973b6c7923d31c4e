// How a document is laid out, and new text to match.

import { Digits, shortest } from './digits.js'
import { type Document, IntList, type Member, Members, type Node } from './document.js'
import { nextToken } from './syntax.js'
import { isContainer, type Json, type JsonObject, tooLarge, type Wanted } from './value.js'

export const NEWLINE = /[\r\n]/
const INDENT = /[ \t]{0,4096}/y
/** How many objects and arrays are sampled for the document's indentation and spacing. */
const SAMPLE = 5000
/** The start of a longer line is looked up, since a search from each of its values would be quadratic. */
const SHORT_LINE = 200
const PIECES_IN_A_CHUNK = 4096

/** Where a new value goes. */
export interface Place {
  /** The indent of the line that the value starts on. */
  indent: string
  /** Whether the value stays on that line. */
  inline: boolean
  /** Inside the brackets of a one-line value, where a neighbour shows it. */
  padding?: string
}

interface Habits {
  /** One level of indentation. */
  unit: string
  colon: string
  /** After a comma, within a line. */
  space: string
}

/** Writes a part that the document already has, and says whether it did. */
type Reuse = (output: Output, value: object, place: Place) => boolean

export class Style {
  readonly eol: string
  readonly #document: Document
  // Most edits replace a literal, and need neither of these.
  #habits: Habits | undefined
  #lineStarts: IntList | undefined

  constructor(readonly wanted: Wanted) {
    this.#document = wanted.document
    this.eol = /\r\n?|\n/.exec(wanted.document.text)?.[0] ?? '\n'
  }

  get habits(): Habits {
    this.#habits ??= this.#findHabits()
    return this.#habits
  }

  lineStart(position: number): number {
    const { text } = this.#document
    if (!this.#lineStarts) {
      for (let at = position; at > position - SHORT_LINE; at--)
        if (at === 0 || text[at - 1] === '\n' || text[at - 1] === '\r') return at
    }

    this.#lineStarts ??= lineStarts(text)
    return this.#lineStarts.get(this.#lineStarts.floor(position))
  }

  indentOf({ start }: Node): string {
    INDENT.lastIndex = this.lineStart(start)
    return INDENT.exec(this.#document.text)?.[0] ?? ''
  }

  /** `undefined` if there is more to it than a colon and single spaces. */
  colonOf({ keyEnd, node }: Member): string | undefined {
    return /^ ?: ?$/.exec(this.#document.text.slice(keyEnd, node.start))?.[0]
  }

  isEmpty({ start, end }: Node): boolean {
    return nextToken(this.#document.text, start + 1) === end - 1
  }

  /** A place for a value that is to look like `model`, its neighbour of the same kind. */
  like(model: Node | undefined, place: Place): Place {
    if (!model || model.id < 0 || this.lineStart(model.end - 1) > model.start || this.isEmpty(model))
      return place
    const isPadded = nextToken(this.#document.text, model.start + 1) > model.start + 1
    return { indent: place.indent, inline: true, padding: isPadded ? ' ' : '' }
  }

  literal(value: Json): string {
    if (typeof value === 'number') return this.wanted.numbers.digitsOf(value) ?? shortest(value)
    return value instanceof Digits ? value.text : JSON.stringify(value)
  }

  write(output: Output, value: Json, place: Place, reuse?: Reuse): void {
    if (!isContainer(value)) output.add(this.literal(value))
    else if (!reuse?.(output, value, place)) this.#writeContainer(output, value as JsonObject, place, reuse)
  }

  #writeContainer(output: Output, value: JsonObject | Json[], place: Place, reuse: Reuse | undefined): void {
    const { unit, colon, space } = this.habits
    const { indent, inline, padding = '' } = place
    const inner = { indent: inline ? indent : indent + unit, inline }
    const keys = Array.isArray(value) ? undefined : Object.keys(value)
    const { length } = keys ?? (value as Json[])
    const between = inline ? `,${space}` : `,${this.eol}${inner.indent}`

    output.add(keys ? '{' : '[')
    for (let at = 0; at < length; at++) {
      if (at > 0) output.add(between)
      else output.add(inline ? padding : this.eol + inner.indent)
      if (keys) output.add(JSON.stringify(keys[at]) + colon)
      this.write(output, (value as JsonObject)[keys?.[at] ?? at] as Json, inner, reuse)
    }
    if (length > 0) output.add(inline ? padding : this.eol + indent)
    output.add(keys ? '}' : ']')
  }

  #findHabits(): Habits {
    const document = this.#document
    let [unit, colon, space]: (string | undefined)[] = []

    for (let id = 0; id < Math.min(document.containers.length, SAMPLE); id++) {
      const node = document.container(id)
      const members = new Members(document, node, 2)
      if (members.length === 0) continue

      const first = members.at(0)
      if (!members.isArray) colon ??= this.colonOf(first)
      const gap = members.length > 1 && document.text.slice(first.comma + 1, members.start(1))
      if (gap === '' || gap === ' ') space ??= gap
      if (this.lineStart(first.node.start) > node.start)
        unit ??= this.indentOf(first.node).slice(this.indentOf(node).length)
    }

    colon ??= space === '' && unit === undefined ? ':' : ': '
    return { unit: unit ?? '  ', colon, space: space ?? (colon.endsWith(' ') ? ' ' : '') }
  }
}

function lineStarts(text: string): IntList {
  const starts = new IntList()
  const breaks = /\r\n?|\n/g
  starts.push(0)
  while (breaks.test(text)) starts.push(breaks.lastIndex)
  return starts
}

/** A new text, put together from stretches of the old one and from new pieces. */
export class Output {
  // Pieces are joined early, since millions of small strings take many times the memory of their text.
  readonly #chunks: string[] = []
  #pieces: string[] = []
  #length = 0
  /** A stretch of the source that is still to be added. The next one may continue it. */
  #from = 0
  #to = 0

  constructor(readonly wanted: Wanted) {}

  copy(from: number, to: number): void {
    if (from !== this.#to) {
      this.#endStretch()
      this.#from = from
    }
    this.#to = to
  }

  add(piece: string): void {
    if (piece === '') return
    this.#endStretch()
    this.#push(piece)
  }

  text(): string {
    this.#endStretch()
    return this.#chunks.concat(this.#pieces).join('')
  }

  #endStretch(): void {
    if (this.#from < this.#to) this.#push(this.wanted.document.text.slice(this.#from, this.#to))
    this.#from = this.#to
  }

  #push(piece: string): void {
    this.#length += piece.length
    if (this.#length > this.wanted.limit) throw tooLarge(this.wanted.document.path, this.wanted.limit)

    this.#pieces.push(piece)
    if (this.#pieces.length < PIECES_IN_A_CHUNK) return
    this.#chunks.push(this.#pieces.join(''))
    this.#pieces = []
  }
}
