// The text of a document that has been given a new value, with all that did not change as it was.
import { align, planKeys } from './align.js'
import { type Document, type Member, Members, type Node } from './document.js'
import { type Entries, Layout } from './layout.js'
import { Matcher } from './match.js'
import { Output, type Place, Style } from './style.js'
import { isContainer, type Json, type JsonObject, type Wanted } from './value.js'

/** How many members are searched for one that a new value can be modelled on. */
const NEARBY = 64

/** What becomes of the members of one object or array. */
interface Plan {
  members: Members
  /** For each member of the result, the old one's index or -1. */
  indices: ArrayLike<number>
  keys?: (string | undefined)[]
  /** `undefined` where the old member's text is known to be right. */
  valueAt(at: number): Json | undefined
}

export class Renderer {
  readonly #document: Document
  readonly #style: Style
  readonly #matcher: Matcher

  constructor(
    readonly wanted: Wanted,
    readonly reorder: boolean,
  ) {
    this.#document = wanted.document
    this.#style = new Style(wanted)
    this.#matcher = new Matcher(wanted.document.text, { reorder, keysOf: wanted.keysOf })
  }

  text(): string {
    const { root, text } = this.#document
    const style = this.#style
    const output = new Output(this.wanted)

    output.copy(0, root.start)
    this.#write(output, root, this.wanted.value, () =>
      style.like(root, { indent: style.indentOf(root), inline: false }),
    )
    output.copy(root.end, text.length)
    return output.text()
  }

  /** Writes `value` in the place of `node`. Finding out about that place is left until it is needed. */
  #write(output: Output, node: Node, value: Json, place: () => Place): void {
    const difference = this.#matcher.firstDifference(node.start, value)
    if (difference < 0) output.copy(node.start, node.end)
    else if (!isContainer(value)) output.add(this.#style.literal(value))
    else if (this.#continues(node, value))
      this.#writeMembers(output, this.#plan(node, value, difference), place)
    else this.#style.write(output, value, place(), this.#writeMoved)
  }

  /** Whether `value` is the node's own object or array, or a new one of the same kind. */
  #continues(node: Node, value: object): boolean {
    if (node.id < 0 || Array.isArray(value) !== this.#document.isArray(node)) return false
    return this.#document.hasId(value, node.id) || this.#document.idOf(value) < 0
  }

  /** An object or array that was moved brings its comments and spellings along. */
  readonly #writeMoved = (output: Output, value: object, place: Place): boolean => {
    const id = this.#document.idOf(value)
    if (id < 0) return false

    const origin = this.#document.container(id)
    const { eol } = this.#style
    const indent = this.#style.indentOf(origin)
    const target = indent === place.indent ? output : new Output(this.wanted)
    this.#write(target, origin, value as Json, () => place)
    if (target === output) return true

    const lines = target.text().split(eol + indent)
    for (const [at, line] of lines.entries()) output.add(at === 0 ? line : eol + place.indent + line)
    return true
  }

  #plan(node: Node, value: object, difference: number): Plan {
    const members = new Members(this.#document, node)
    // The members before this one have been compared already.
    const firstOpen = members.countBefore(difference)

    if (!Array.isArray(value)) {
      const { indices, keys } = planKeys(members, value, this.wanted.keysOf(value), this.reorder)
      const valueAt = (at: number): Json | undefined => {
        const [index, key] = [indices[at] as number, keys[at]]
        return key === undefined || (index >= 0 && index < firstOpen) ? undefined : (value as JsonObject)[key]
      }
      return { members, indices, keys, valueAt }
    }

    // An item that is found equal to a member is paired with it.
    const isSettled = new Uint8Array(value.length)
    const wasCompared = (item: number, member: number): boolean => item === member && member < firstOpen
    const indices = align(this.#document, members, value, (item, member) => {
      const equal =
        wasCompared(item, member) || this.#matcher.firstDifference(members.start(member), value[item]) < 0
      if (equal) isSettled[item] = 1
      return equal
    })
    const valueAt = (at: number): Json | undefined =>
      isSettled[at] || wasCompared(at, indices[at] as number) ? undefined : value[at]
    return { members, indices, valueAt }
  }

  #writeMembers(output: Output, plan: Plan, place: () => Place): void {
    const { members, indices } = plan
    const { node, length } = members
    let same = 0
    while (same < indices.length && indices[same] === same) same++

    if (same < length || same < indices.length || length === 0) {
      const layout = new Layout(this.#document.text, members, this.#style, this.#entries(output, plan))
      layout.write(output, place())
      return
    }
    output.copy(node.start, members.start(0))
    this.#writeRun(output, plan, 0, length - 1)
    output.copy(members.value(length - 1).end, node.end)
  }

  #writeRun(output: Output, { members, indices, valueAt }: Plan, first: number, last: number): void {
    const style = this.#style
    let from = members.start(indices[first] as number)

    for (let at = first; at <= last; at++) {
      const value = valueAt(at)
      if (value === undefined) continue

      const index = indices[at] as number
      const node = members.value(index)
      output.copy(from, node.start)
      this.#write(output, node, value, () => {
        const before = index > 0 ? members.value(index - 1) : members.node
        return { indent: style.indentOf(node), inline: style.lineStart(node.start) <= before.start }
      })
      from = node.end
    }
    output.copy(from, members.value(indices[last] as number).end)
  }

  #entries(output: Output, plan: Plan): Entries {
    const { members, indices, keys } = plan
    const style = this.#style

    // A new array or object is modelled on the last one before it, or else on the first.
    const models: { array?: Node; object?: Node } = {}
    const note = (index: number): void => {
      const node = index < 0 ? undefined : members.value(index)
      if (node && node.id >= 0 && !style.isEmpty(node))
        models[this.#document.isArray(node) ? 'array' : 'object'] = node
    }
    let noted = 0
    for (let index = Math.min(members.length, NEARBY) - 1; index >= 0; index--) note(index)

    const write = (at: number, place: Place, neighbour: Member | undefined): void => {
      const value = plan.valueAt(at)
      if (indices[at] !== -1) {
        const { start, node } = neighbour as Member
        output.copy(start, value === undefined ? node.end : node.start)
        if (value !== undefined) this.#write(output, node, value, () => place)
        return
      }

      if (!members.isArray)
        output.add(
          JSON.stringify(keys?.[at]) + ((neighbour && style.colonOf(neighbour)) ?? style.habits.colon),
        )
      for (noted = Math.max(noted, at - NEARBY); noted < at; noted++) note(indices[noted] as number)
      const model = isContainer(value) ? models[Array.isArray(value) ? 'array' : 'object'] : undefined
      style.write(output, value as Json, style.like(model, place), this.#writeMoved)
    }
    return { indices, write, writeRun: (first, last) => this.#writeRun(output, plan, first, last) }
  }
}
