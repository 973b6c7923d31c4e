// How a document is laid out, and new text to match.
import type { Document, Member, Node } from './document.js'
import { isContainer, type Json } from './value.js'

export const NEWLINE = /[\r\n]/
const INDENT = /[ \t]{0,4096}/y

/** Where a new value goes. */
export interface Place {
  /** Of the line that it starts on. */
  indent: string
  /** Whether it stays on that line. */
  inline: boolean
  /** Inside the brackets of a one-line value, where a neighbour shows it. */
  padding?: string
}

export class Style {
  readonly eol: string
  /** One level of indentation. */
  readonly unit: string
  readonly colon: string
  /** After a comma, within a line. */
  readonly space: string
  readonly #document: Document

  constructor(document: Document) {
    const { text, nodes } = document
    this.#document = document
    this.eol = /\r\n?|\n/.exec(text)?.[0] ?? '\n'
    let [unit, colon, space]: (string | undefined)[] = []
    for (const node of nodes.values()) {
      const [first, second] = node.members ?? []
      if (!first) continue
      if (!Array.isArray(node.value)) colon ??= this.colonOf(first)
      const gap = second && text.slice(first.comma + 1, second.start)
      if (gap === '' || gap === ' ') space ??= gap
      if (first.node.lineStart > node.start)
        unit ??= this.indentOf(first.node).slice(this.indentOf(node).length)
    }
    this.unit = unit ?? '  '
    this.colon = colon ?? (space === '' && unit === undefined ? ':' : ': ')
    this.space = space ?? (this.colon.endsWith(' ') ? ' ' : '')
  }

  indentOf({ lineStart }: Node): string {
    INDENT.lastIndex = lineStart
    return INDENT.exec(this.#document.text)?.[0] ?? ''
  }

  /** `undefined` if there is more to it than a colon and single spaces. */
  colonOf({ keyEnd, node }: Member): string | undefined {
    return /^ ?: ?$/.exec(this.#document.text.slice(keyEnd, node.start))?.[0]
  }

  /** A place for a value that is to look like `model`, its neighbour of the same kind. */
  like(model: Node | undefined, place: Place): Place {
    const [first, last] = [model?.members?.[0], model?.members?.at(-1)]
    if (!model || !first || last?.node.lineStart !== model.lineStart) return place
    return { ...place, inline: true, padding: first.start > model.start + 1 ? ' ' : '' }
  }

  /** `reuse` may supply the text of a part that the document already has. */
  format(value: Json, place: Place, reuse?: (value: Json, place: Place) => string | undefined): string {
    if (typeof value === 'number')
      return this.#document.hugeNumbers.get(value) ?? (Object.is(value, -0) ? '-0' : String(value))
    if (!isContainer(value)) return JSON.stringify(value)
    const reused = reuse?.(value, place)
    if (reused !== undefined) return reused
    const { indent, inline, padding = '' } = place
    const inner = { indent: inline ? indent : indent + this.unit, inline }
    const [open, close] = Array.isArray(value) ? '[]' : '{}'
    const parts = Object.entries(value).map(
      ([key, item]) =>
        (open === '[' ? '' : JSON.stringify(key) + this.colon) + this.format(item, inner, reuse),
    )
    if (parts.length === 0) return `${open}${close}`
    if (inline) return `${open}${padding}${parts.join(`,${this.space}`)}${padding}${close}`
    const lead = this.eol + inner.indent
    return `${open}${lead}${parts.join(`,${lead}`)}${this.eol}${indent}${close}`
  }
}
