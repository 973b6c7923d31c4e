// What stands between the members of one object or array: commas, blanks and comments.
import type { Member, Members } from './document.js'
import { NEWLINE, type Output, type Place, type Style } from './style.js'
import { Char, codeAt, commentEnd, isBreak } from './syntax.js'

/** The members that an object or array is to have. */
export interface Entries {
  /** For each, the index of the old one, or -1. */
  indices: ArrayLike<number>
  write(at: number, place: Place, neighbour: Member | undefined): void
  /** Writes old members that are still next to each other, with all that is between them. */
  writeRun(first: number, last: number): void
}

/** What follows a comma, split into the rest of that line and what leads up to the next member. */
interface Gap {
  trail: string
  /** The trail ends in a `//` comment. */
  endsLine: boolean
  lead: string
}

const NO_GAP: Gap = { trail: '', endsLine: false, lead: '' }

const blanksAtStart = (text: string): string => text.slice(0, text.length - text.trimStart().length)
const startsWithBreak = (text: string): boolean => isBreak(codeAt(text, 0))

/** Where a text's last line break starts, if only blanks follow that. Otherwise -1. */
function lastBreak(text: string): number {
  let at = text.length - 1
  while (text[at] === ' ' || text[at] === '\t') at--
  if (text[at] === '\n') return text[at - 1] === '\r' ? at - 1 : at
  return text[at] === '\r' ? at : -1
}

/** Writes an object or array that gains or loses members, or has them in another order. */
export class Layout {
  readonly #text: string
  readonly #members: Members
  readonly #style: Style
  readonly #entries: Entries
  readonly #kept: Uint8Array
  /** The indent of the line with the opening bracket. */
  readonly #outer: string

  constructor(text: string, members: Members, style: Style, entries: Entries) {
    this.#text = text
    this.#members = members
    this.#style = style
    this.#entries = entries
    this.#outer = style.indentOf(members.node)

    const { indices } = entries
    this.#kept = new Uint8Array(members.length)
    for (let at = 0; at < indices.length; at++) if (indices[at] !== -1) this.#kept[indices[at] as number] = 1
  }

  write(output: Output, place: Place): void {
    const { node, length } = this.#members
    const head = this.#gapBefore(0)
    let closing = this.#closing()
    let opening = ''
    if (length === 0 && (!place.inline || NEWLINE.test(closing))) {
      opening = closing.trimEnd()
      closing = this.#style.eol + this.#outer
    }

    output.copy(node.start, node.start + 1)
    const isBare = this.#entries.indices.length === 0 && (head.trail + closing).trim() === ''
    if (!isBare) {
      output.add(head.trail + opening)
      const endsLine = this.#writeEntries(output, head.endsLine && !opening, NEWLINE.test(closing))
      output.add(endsLine ? this.#onNewLine(closing, this.#outer) : closing)
    }
    output.copy(node.end - 1, node.end)
  }

  /** Gives whether the last thing written is a `//` comment. */
  #writeEntries(output: Output, afterComment: boolean, closesOnOwnLine: boolean): boolean {
    const members = this.#members
    const style = this.#style
    const { indices } = this.#entries
    const first = members.length > 0 ? members.at(0) : undefined
    const hasTrailingComma = first !== undefined && members.at(members.length - 1).comma >= 0
    const firstBeforeComma = first ? this.#beforeComma(first) : ''
    const usualBeforeComma = firstBeforeComma.trim() === '' ? firstBeforeComma : ''
    const firstLead = first ? this.#gapBefore(0).lead : ''
    const firstBlanks = blanksAtStart(firstLead)
    const laterBlanks = this.#blanksWithinLine()

    // A new member is laid out like the old one before it.
    let neighbour = first
    let ownLine = first ? NEWLINE.test(firstLead) : closesOnOwnLine
    let indent = first ? style.indentOf(first.node) : this.#outer + (ownLine ? style.habits.unit : '')
    let endsLine = afterComment

    for (let at = 0; at < indices.length; at++) {
      const index = indices[at] as number
      let lead = index < 0 ? '' : this.#lead(index)
      if (index >= 0) {
        neighbour = members.at(index)
        ownLine = NEWLINE.test(lead)
        indent = style.indentOf(neighbour.node)
      }

      const blanks = at > 0 ? laterBlanks : NEWLINE.test(firstBlanks) ? style.eol + indent : firstBlanks
      if (index < 0) lead = ownLine ? style.eol + indent : blanks
      else if (!ownLine && (at === 0) !== (index === 0)) lead = blanks + lead.trimStart()
      output.add(endsLine ? this.#onNewLine(lead, indent) : lead)
      this.#entries.write(at, { indent, inline: !ownLine }, neighbour)

      const last = runEnd(indices, at)
      if (last > at) {
        output.copy((neighbour as Member).node.end, members.start(index + 1))
        this.#entries.writeRun(at + 1, last)
        at = last
        neighbour = members.at(indices[at] as number)
        ownLine = NEWLINE.test(this.#lead(indices[at] as number))
        indent = style.indentOf(neighbour.node)
      }

      const own = index < 0 ? undefined : neighbour
      const beforeComma = own && own.comma >= 0 ? this.#beforeComma(own) : usualBeforeComma
      if (at < indices.length - 1 || hasTrailingComma) output.add(`${beforeComma},`)
      else if (beforeComma.trim() !== '') output.add(beforeComma)

      const after = own ? this.#gapBefore((indices[at] as number) + 1) : NO_GAP
      output.add(after.trail)
      endsLine = after.endsLine
    }
    return endsLine
  }

  #onNewLine(next: string, indent: string): string {
    return startsWithBreak(next) ? next : this.#style.eol + indent + next.trimStart()
  }

  #beforeComma({ node, comma }: Member): string {
    return comma < 0 ? '' : this.#text.slice(node.end, comma)
  }

  #blanksWithinLine(): string {
    const second = this.#members.length > 1 ? blanksAtStart(this.#gapBefore(1).lead) : undefined
    return second === undefined || NEWLINE.test(second) ? this.#style.habits.space : second
  }

  /** One past the last index gives the gap before the closing bracket. */
  #gapBefore(index: number): Gap {
    const text = this.#text
    const members = this.#members
    const previous = index > 0 ? members.at(index - 1) : undefined
    const from = previous ? Math.max(previous.node.end, previous.comma + 1) : members.node.start + 1
    const to = index < members.length ? members.start(index) : members.node.end - 1
    if (from === to) return NO_GAP

    // The comments that begin on the present line, and the blanks after them.
    let commentsEnd = from
    let endsLine = false
    let at = from
    while (true) {
      while (codeAt(text, at) === Char.Space || codeAt(text, at) === Char.Tab) at++
      const end = commentEnd(text, at)
      if (end < 0) break
      endsLine = text[at + 1] === '/'
      commentsEnd = at = end
    }

    const cut = isBreak(codeAt(text, at)) ? at : index === members.length ? commentsEnd : from
    return { trail: text.slice(from, cut), endsLine, lead: text.slice(cut, to) }
  }

  #lead(index: number): string {
    const { lead } = this.#gapBefore(index)
    if (index === 0 || this.#kept[index - 1]) return lead

    const { above, lineStart } = this.#leftBehind(index)
    return above + (lineStart && !startsWithBreak(lead) ? lineStart + lead.trimStart() : lead)
  }

  #closing(): string {
    const { lead } = this.#gapBefore(this.#members.length)
    const { above, lineStart } = this.#leftBehind(this.#members.length)
    // Blank lines above a removed last member go with it.
    if (above.trim() === '') return lead
    return startsWithBreak(lead) ? above.trimEnd() + lead : above + lineStart + lead
  }

  /** A removed member takes only its own line along. The comments and blank lines above it go to what follows. */
  #leftBehind(follower: number): { above: string; lineStart: string } {
    let first = follower
    while (first > 0 && !this.#kept[first - 1]) first--

    let above = ''
    let lineStart = ''
    for (let index = first; index < follower; index++) {
      const { lead } = this.#gapBefore(index)
      const at = lastBreak(lead)
      const lines = at < 0 && NEWLINE.test(lead) ? lead : lead.slice(0, Math.max(at, 0))
      // `above` may end in a `//` comment.
      above += lines && !startsWithBreak(lines) ? lineStart + lines : lines
      if (at >= 0) lineStart = lead.slice(at)
    }
    return { above, lineStart }
  }
}

/** The last of the entries from `at` on that were neighbours before too. */
function runEnd(indices: ArrayLike<number>, at: number): number {
  let last = at
  if (indices[at] === -1) return last
  while (last + 1 < indices.length && indices[last + 1] === (indices[last] as number) + 1) last++
  return last
}
