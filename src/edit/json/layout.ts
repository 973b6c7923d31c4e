// What stands between the members of one object or array: commas, blanks and comments.
import type { Member, Node } from './document.js'
import { NEWLINE, type Place, type Style } from './style.js'

/** The comments that begin on the present line, and the blanks after them. */
const REMARKS = /^((?:[ \t]*(?:\/\*.*?\*\/|(\/\/[^\r\n]*)))*)[ \t]*/s

/** A member's surroundings: lead, the member, `beforeComma`, the comma, trail. */
interface Slot {
  lead: string
  beforeComma: string
  /** The rest of its line. */
  trail: string
  /** The trail ends in a `//` comment. */
  endsLine: boolean
}

/** One member of the result: the old one's index or -1, and its text for a given place. */
export interface Entry {
  index: number
  text(place: Place, neighbour: Member | undefined): string
}

const blanksAtStart = (text: string): string => text.slice(0, text.length - text.trimStart().length)

/** Parts a text at its last line break, if only blanks follow that. */
function atLastBreak(text: string): [before: string, indent: string] | undefined {
  const at = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r'))
  if (at < 0 || text.slice(at).trim() !== '') return undefined
  return [text.slice(0, text[at] === '\n' && text[at - 1] === '\r' ? at - 1 : at), text.slice(at + 1)]
}

/** Gives the text of `node` with `entries` as its members. */
export function rebuild(text: string, node: Node, entries: Entry[], style: Style, place: Place): string {
  const members = node.members as Member[]
  const { head, slots, tail } = takeApart(text, node)
  const outer = style.indentOf(node)
  const firstBlanks = blanksAtStart(slots[0]?.lead ?? '')
  const secondBlanks = slots[1] && blanksAtStart(slots[1].lead)
  const laterBlanks = secondBlanks === undefined || NEWLINE.test(secondBlanks) ? style.space : secondBlanks
  const beforeComma = slots[0]?.beforeComma.trim() === '' ? slots[0].beforeComma : ''
  let closing = passOn(slots, new Set(entries.map(({ index }) => index)), tail)
  let opening = ''
  if (members.length === 0 && (!place.inline || NEWLINE.test(tail))) {
    opening = (atLastBreak(tail)?.[0] ?? tail).trimEnd()
    closing = style.eol + outer
  }

  let result = text[node.start] + head.trail + opening
  let { endsLine } = head
  let neighbour = 0
  const broken = (next: string, indent: string): string =>
    endsLine && !NEWLINE.test(next[0] ?? '') ? style.eol + indent + next.trimStart() : next
  for (const [at, entry] of entries.entries()) {
    if (entry.index >= 0) neighbour = entry.index
    const [member, own] = [members[neighbour], slots[entry.index]]
    const ownLine = member ? NEWLINE.test((slots[neighbour] as Slot).lead) : NEWLINE.test(closing)
    const indent = member ? style.indentOf(member.node) : ownLine ? outer + style.unit : outer
    const blanks = at === 0 ? (NEWLINE.test(firstBlanks) ? style.eol + indent : firstBlanks) : laterBlanks
    let lead = own?.lead ?? (ownLine ? style.eol + indent : blanks)
    if (own && !ownLine && (at === 0) !== (entry.index === 0)) lead = blanks + lead.trimStart()
    if (!opening || at > 0) lead = broken(lead, indent)
    result += lead + entry.text({ indent, inline: !ownLine }, member)
    const gap = own && member?.comma !== -1 ? own.beforeComma : beforeComma
    if (at < entries.length - 1 || (members.at(-1)?.comma ?? -1) >= 0) result += `${gap},`
    else if (gap.trim() !== '') result += gap
    result += own?.trail ?? ''
    endsLine = own?.endsLine ?? false
  }
  if (entries.length === 0 && (head.trail + closing).trim() === '') result = text[node.start] as string
  else result += broken(closing, outer)
  return result + text[node.end - 1]
}

function takeApart(text: string, node: Node): { head: Slot; slots: Slot[]; tail: string } {
  const members = node.members as Member[]
  const head: Slot = { lead: '', beforeComma: '', trail: '', endsLine: false }
  const slots: Slot[] = []
  let [previous, from] = [head, node.start + 1]
  /** Gives the previous slot its share of the gap, and returns the rest. */
  function share(to: number, isLast: boolean): string {
    const gap = text.slice(from, to)
    const [remarks = '', comments = '', lineComment] = REMARKS.exec(gap) ?? []
    previous.trail = NEWLINE.test(gap[remarks.length] ?? '') ? remarks : isLast ? comments : ''
    previous.endsLine = lineComment !== undefined
    return gap.slice(previous.trail.length)
  }
  for (const { start, node: value, comma } of members) {
    const beforeComma = comma < 0 ? '' : text.slice(value.end, comma)
    previous = { lead: share(start, false), beforeComma, trail: '', endsLine: false }
    slots.push(previous)
    from = comma < 0 ? value.end : comma + 1
  }
  return { head, slots, tail: share(node.end - 1, true) }
}

/** A removed member takes only its own line along. The comments and blank lines above it go to what follows. */
function passOn(slots: Slot[], kept: Set<number>, tail: string): string {
  let [above, lineStart] = ['', '']
  for (const [index, slot] of slots.entries()) {
    if (!kept.has(index)) {
      const lastBreak = slot.lead.search(/(?:\r\n?|\n)[ \t]*$/)
      const lines =
        lastBreak < 0 && NEWLINE.test(slot.lead) ? slot.lead : slot.lead.slice(0, Math.max(lastBreak, 0))
      // What has gathered may end in a `//` comment.
      above += lines && !NEWLINE.test(lines[0] ?? '') ? lineStart + lines : lines
      if (lastBreak >= 0) lineStart = slot.lead.slice(lastBreak)
    } else {
      slot.lead =
        above +
        (lineStart && !NEWLINE.test(slot.lead[0] ?? '') ? lineStart + slot.lead.trimStart() : slot.lead)
      ;[above, lineStart] = ['', '']
    }
  }
  // Blank lines that parted it from the rest have nothing left to part.
  if (above.trim() === '') return tail
  return NEWLINE.test(tail[0] ?? '') ? above.trimEnd() + tail : above + lineStart + tail
}
