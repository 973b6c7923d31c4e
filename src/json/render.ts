// The text of a document that has been given a new value, with all that did not change as it was.
import { align } from './align.js'
import { type Document, type Member, Members, type Node } from './document.js'
import { planKeys } from './keys.js'
import { type Entries, Layout } from './layout.js'
import { Matcher } from './match.js'
import { Output } from './output.js'
import { type Place, Style } from './style.js'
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

export function render(document: Document, wanted: Wanted, reorder: boolean, limit: number): string {
  const { path, text, root } = document
  const output = new Output(path, text, limit)

  output.copy(0, root.start)
  new Renderer(document, wanted, reorder).writeRoot(output)
  output.copy(root.end, text.length)
  return output.text()
}

class Renderer {
  readonly #document: Document
  readonly #wanted: Wanted
  readonly #reorder: boolean
  readonly #style: Style
  readonly #matcher: Matcher

  constructor(document: Document, wanted: Wanted, reorder: boolean) {
    this.#document = document
    this.#wanted = wanted
    this.#reorder = reorder
    this.#style = new Style(document)
    this.#matcher = new Matcher(document.text, { reorder, keysOf: wanted.keysOf })
  }

  writeRoot(output: Output): void {
    const { root } = this.#document
    const style = this.#style
    this.#write(output, root, this.#wanted.value, () =>
      style.like(root, { indent: style.indentOf(root), inline: false }),
    )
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
    const { origins } = this.#document
    if (node.id < 0 || Array.isArray(value) !== this.#document.isArray(node)) return false
    return origins.is(value, node.id) || origins.idOf(value) < 0
  }

  /** An object or array that was moved brings its comments and spellings along. */
  readonly #writeMoved = (output: Output, value: object, place: Place): boolean => {
    const id = this.#document.origins.idOf(value)
    if (id < 0) return false

    const origin = this.#document.container(id)
    const { eol } = this.#style
    const indent = this.#style.indentOf(origin)
    const target = indent === place.indent ? output : output.another()
    this.#write(target, origin, value as Json, () => place)
    if (target === output) return true

    for (const [at, line] of target
      .text()
      .split(eol + indent)
      .entries())
      output.add(at === 0 ? line : eol + place.indent + line)
    return true
  }

  #plan(node: Node, value: object, difference: number): Plan {
    const members = new Members(this.#document, node)
    // The members before this one have been compared already.
    const firstOpen = members.countBefore(difference)

    if (!Array.isArray(value)) {
      const { indices, keys } = planKeys(members, value, this.#wanted.keysOf(value), this.#reorder)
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
      new Layout(this.#document.text, members, this.#style, this.#entries(output, plan)).write(
        output,
        place(),
      )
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
    const models = new Models(this.#document, style, plan)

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
      const model = isContainer(value) ? models.nearest(at, Array.isArray(value)) : undefined
      style.write(output, value as Json, style.like(model, place), this.#writeMoved)
    }
    return { indices, write, writeRun: (first, last) => this.#writeRun(output, plan, first, last) }
  }
}

/** Finds the array or the object that a new one should look like: the last before it, or else the first. */
class Models {
  readonly #document: Document
  readonly #style: Style
  readonly #plan: Plan
  #array: Node | undefined
  #object: Node | undefined
  #searched = -1

  constructor(document: Document, style: Style, plan: Plan) {
    this.#document = document
    this.#style = style
    this.#plan = plan
  }

  /** `at` must not go back from one call to the next. */
  nearest(at: number, isArray: boolean): Node | undefined {
    const { members, indices } = this.#plan
    if (this.#searched < 0)
      for (let index = Math.min(members.length, NEARBY) - 1; index >= 0; index--) this.#note(index)

    for (let before = Math.max(this.#searched, at - NEARBY, 0); before < at; before++)
      this.#note(indices[before] as number)
    this.#searched = at
    return isArray ? this.#array : this.#object
  }

  #note(index: number): void {
    const node = index < 0 ? undefined : this.#plan.members.value(index)
    if (!node || node.id < 0 || this.#style.isEmpty(node)) return
    if (this.#document.isArray(node)) this.#array = node
    else this.#object = node
  }
}
