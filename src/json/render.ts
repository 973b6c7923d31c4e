// The text of a document with a new value: pairs new members with old ones, and copies the text that is still right.
import { Digits } from './digits.js'
import { type Document, type Member, Members, type Node } from './document.js'
import { type Entries, Layout } from './layout.js'
import { isIndex, Matcher } from './match.js'
import { Output, type Place, Style } from './style.js'
import { scalarAt } from './syntax.js'
import { isContainer, type Json, type JsonObject, type Wanted } from './value.js'

/** How many members are searched for one that a new value can be modelled on. */
const NEARBY = 64
/** A digest looks no deeper, or nested arrays would be read once for each level above them. */
const DIGEST_DEPTH = 4

/** What becomes of the members of one object or array. */
interface Plan {
  members: Members
  /** For each member of the result, the old one's index or -1. */
  indices: ArrayLike<number>
  /** The earlier uses of a repeated key have none, and stay as they are. */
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
        const [index, key] = [indices[at] as number, keys?.[at]]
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

/** For each item of an array, the index of the old member that it is, or -1. A wrong pair costs only a larger diff. */
function align(
  document: Document,
  members: Members,
  items: Json[],
  areEqual: (item: number, member: number) => boolean,
): Int32Array {
  const found = new Int32Array(items.length).fill(-1)
  const taken = new Uint8Array(members.length)
  const shift = members.length - items.length

  function pair(item: number, member: number, accepts?: typeof areEqual): boolean {
    if (found[item] === -1 && member >= 0 && taken[member] === 0 && (!accepts || accepts(item, member))) {
      found[item] = member
      taken[member] = 1
    }
    return member >= 0 && found[item] === member
  }

  /** Pairs each free item with the first free member that has its digest. */
  function pairByDigest(
    ofOld: (node: Node) => number,
    ofNew: (item: Json) => number,
    accepts: typeof areEqual,
  ): void {
    if (!found.includes(-1) || !taken.includes(0)) return

    // For each digest the first member that has it, and for each member the next.
    const first = new Map<number, number>()
    const next = new Int32Array(members.length)
    for (let member = members.length - 1; member >= 0; member--) {
      if (taken[member]) continue
      const digest = ofOld(members.value(member))
      next[member] = first.get(digest) ?? -1
      first.set(digest, member)
    }

    for (let item = 0; item < items.length; item++) {
      if (found[item] !== -1) continue
      const digest = ofNew(items[item] as Json)
      const member = first.get(digest) ?? -1
      if (pair(item, member, accepts)) first.set(digest, next[member] as number)
    }
  }

  // The very object or array, which is usually the next member.
  for (let at = 0, next = 0; at < items.length; at++) {
    const item = items[at]
    if (!isContainer(item)) continue

    const isNext = next < members.length && document.hasId(item, members.value(next).id)
    const id = isNext ? -1 : document.idOf(item)
    const member = id >= 0 ? members.indexAt(document.container(id).start) : isNext ? next : -1
    if (pair(at, member)) next = member + 1
  }

  // Equal values, those that stayed in place first.
  for (let at = 0; at < items.length; at++) if (!pair(at, at, areEqual) && shift !== 0) break
  for (let at = items.length - 1; at >= 0 && shift !== 0; at--) if (!pair(at, at + shift, areEqual)) break
  pairByDigest((node) => oldDigest(document, node), newDigest, areEqual)

  // Changed copies: by their first member, which is often an id, and then by their place.
  const areContainers = (item: number, member: number): boolean =>
    isContainer(items[item]) && members.value(member).id >= 0
  if (shift !== 0) pairByDigest((node) => oldFirstDigest(document, node), newFirstDigest, areContainers)
  for (let at = 0, next = 0; at < items.length; at++) {
    pair(at, next)
    if (found[at] !== -1) next = (found[at] as number) + 1
  }
  return found
}

function oldDigest(document: Document, node: Node, depth = DIGEST_DEPTH): number {
  if (node.id < 0) return scalarDigest(scalarAt(document.text, node.start, node.end))
  if (depth === 0) return 0

  const members = new Members(document, node)
  let sum = 1
  for (let at = 0; at < members.length; at++) {
    const key = members.isArray ? at : members.key(at)
    sum = (sum + mix(scalarDigest(key), oldDigest(document, members.value(at), depth - 1))) | 0
  }
  return sum
}

function newDigest(value: Json, depth = DIGEST_DEPTH): number {
  if (!isContainer(value)) return scalarDigest(value)
  if (depth === 0) return 0

  let sum = 1
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value))
    sum = (sum + mix(scalarDigest(key), newDigest((value as JsonObject)[key] as Json, depth - 1))) | 0
  return sum
}

function oldFirstDigest(document: Document, node: Node): number {
  const members = node.id < 0 ? undefined : new Members(document, node, 1)
  return members?.length ? oldDigest(document, members.value(0)) : 0
}

function newFirstDigest(value: Json): number {
  const first = isContainer(value) ? (Array.isArray(value) ? value : Object.values(value))[0] : undefined
  return first === undefined ? 0 : newDigest(first)
}

function scalarDigest(given: unknown): number {
  const value = given instanceof Digits ? given.double : given
  if (typeof value === 'number' && (value | 0) === value) return mix(2, value)

  const text = String(value)
  let digest = typeof value === 'string' ? 3 : 4
  for (let at = 0; at < text.length; at++) digest = mix(digest, text.charCodeAt(at))
  return digest
}

function mix(digest: number, more: number): number {
  const product = Math.imul(Math.imul(digest, 0x01000193) ^ more, 0x9e3779b1)
  return product ^ (product >>> 15)
}

/** Keys stay in the file's order and new ones go last, unless `reorder` is set. */
function planKeys(
  members: Members,
  object: object,
  wanted: string[],
  reorder: boolean,
): Pick<Plan, 'indices' | 'keys'> {
  const shared = Math.min(members.length, wanted.length)
  let same = 0
  while (same < shared && members.key(same) === wanted[same]) same++
  if (same === members.length) return { indices: wanted.map((_, at) => (at < same ? at : -1)), keys: wanted }

  const planned: { key: string; index: number }[] = []
  for (let index = 0; index < members.length; index++) {
    const key = index < same ? (wanted[index] as string) : members.key(index)
    if (index < same || Object.prototype.propertyIsEnumerable.call(object, key)) planned.push({ key, index })
  }

  const lastUse = new Map(planned.map(({ key, index }) => [key, index]))
  for (const key of wanted.slice(same)) if (!lastUse.has(key)) planned.push({ key, index: -1 })

  const ordered = reorder ? reordered(planned, wanted) : planned
  const keys = ordered.map(({ key, index }) => (index === (lastUse.get(key) ?? -1) ? key : undefined))
  return { indices: ordered.map(({ index }) => index), keys }
}

/** A callback cannot say where an index goes, so those keep their places and the other keys move around them. */
function reordered<T extends { key: string }>(planned: T[], wanted: string[]): T[] {
  const movable = planned.filter(({ key }) => !isIndex(key))
  const ranks = new Map(wanted.filter((key) => !isIndex(key)).map((key, rank) => [key, rank]))
  if ([...new Set(movable.map(({ key }) => key))].every((key, at) => ranks.get(key) === at)) return planned

  const sorted = movable.sort((a, b) => (ranks.get(a.key) as number) - (ranks.get(b.key) as number)).values()
  return planned.map((member) => (isIndex(member.key) ? member : (sorted.next().value as T)))
}
