// Which old member of an array or object each new member is. A wrong pair costs only a larger diff.

import { Digits } from './digits.js'
import { type Document, Members, type Node } from './document.js'
import { isIndex } from './match.js'
import { scalarAt } from './syntax.js'
import { isContainer, type Json, type JsonObject } from './value.js'

/** A digest looks no deeper, or nested arrays would be read once for each level above them. */
const DIGEST_DEPTH = 4

/** Gives the index of each item's member, or -1 if it is new. */
export function align(
  document: Document,
  members: Members,
  items: Json[],
  areEqual: (item: number, member: number) => boolean,
): Int32Array {
  const pairs = new Pairs(items.length, members.length)
  const shift = members.length - items.length
  const pairIfEqual = (item: number, member: number): boolean => {
    if (pairs.areFree(item, member) && areEqual(item, member)) pairs.add(item, member)
    return pairs.found[item] === member
  }

  // The very object; then equal values, those that stayed in place first.
  pairByIdentity(document, members, items, pairs)
  for (let at = 0; at < items.length; at++) if (!pairIfEqual(at, at) && shift !== 0) break
  for (let at = items.length - 1; at >= 0 && shift !== 0; at--) if (!pairIfEqual(at, at + shift)) break
  pairs.addByDigest(
    (member) => oldDigest(document, members.value(member), DIGEST_DEPTH),
    (item) => newDigest(items[item] as Json, DIGEST_DEPTH),
    areEqual,
  )

  // Changed copies: by their first member, which is often an id, and then by their place.
  if (shift !== 0) {
    pairs.addByDigest(
      (member) => oldFirstDigest(document, members.value(member)),
      (item) => newFirstDigest(items[item] as Json),
      (item, member) => isContainer(items[item]) && members.value(member).id >= 0,
    )
  }
  for (let at = 0, next = 0; at < items.length; at++) {
    if (pairs.areFree(at, next)) pairs.add(at, next)
    if (pairs.found[at] !== -1) next = (pairs.found[at] as number) + 1
  }
  return pairs.found
}

function pairByIdentity(document: Document, members: Members, items: Json[], pairs: Pairs): void {
  let next = 0
  for (let at = 0; at < items.length; at++) {
    const item = items[at]
    if (!isContainer(item)) continue

    let member = next
    if (next >= members.length || !document.hasId(item, members.value(next).id)) {
      const id = document.idOf(item)
      member = id < 0 ? -1 : members.indexAt(document.container(id).start)
    }
    if (!pairs.areFree(at, member)) continue
    pairs.add(at, member)
    next = member + 1
  }
}

class Pairs {
  readonly found: Int32Array
  readonly #taken: Uint8Array
  #count = 0

  constructor(items: number, members: number) {
    this.found = new Int32Array(items).fill(-1)
    this.#taken = new Uint8Array(members)
  }

  areFree(item: number, member: number): boolean {
    return this.found[item] === -1 && member >= 0 && this.#taken[member] === 0
  }

  add(item: number, member: number): void {
    this.found[item] = member
    this.#taken[member] = 1
    this.#count++
  }

  /** Pairs each free item with the first free member that has its digest, if `accepts` agrees. */
  addByDigest(
    ofMember: (member: number) => number,
    ofItem: (item: number) => number,
    accepts: (item: number, member: number) => boolean,
  ): void {
    const taken = this.#taken
    if (this.#count === taken.length || this.#count === this.found.length) return

    // For each digest the first member that has it, and for each member the next.
    const first = new Map<number, number>()
    const next = new Int32Array(taken.length)
    for (let member = taken.length - 1; member >= 0; member--) {
      if (taken[member]) continue
      const digest = ofMember(member)
      next[member] = first.get(digest) ?? -1
      first.set(digest, member)
    }

    for (let item = 0; item < this.found.length; item++) {
      if (this.found[item] !== -1) continue
      const digest = ofItem(item)
      const member = first.get(digest) ?? -1
      if (member < 0 || !accepts(item, member)) continue
      this.add(item, member)
      first.set(digest, next[member] as number)
    }
  }
}

function oldDigest(document: Document, node: Node, depth: number): number {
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

function newDigest(value: Json, depth: number): number {
  if (!isContainer(value)) return scalarDigest(value)
  if (depth === 0) return 0

  let sum = 1
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value))
    sum = (sum + mix(scalarDigest(key), newDigest((value as JsonObject)[key] as Json, depth - 1))) | 0
  return sum
}

function oldFirstDigest(document: Document, node: Node): number {
  const members = node.id < 0 ? undefined : new Members(document, node, 1)
  return members?.length ? oldDigest(document, members.value(0), DIGEST_DEPTH) : 0
}

function newFirstDigest(value: Json): number {
  const first = isContainer(value) ? (Array.isArray(value) ? value : Object.values(value))[0] : undefined
  return first === undefined ? 0 : newDigest(first, DIGEST_DEPTH)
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

export interface KeyPlan {
  /** For each member of the result, the old one's index or -1. */
  indices: number[]
  /** Its key. A repeated key's earlier uses have none: they stay as they are. */
  keys: (string | undefined)[]
}

/** Keys stay in the file's order and new ones go last, unless `reorder` is set. */
export function planKeys(members: Members, object: object, wanted: string[], reorder: boolean): KeyPlan {
  const shared = Math.min(members.length, wanted.length)
  let same = 0
  while (same < shared && members.key(same) === wanted[same]) same++
  if (same === members.length) return { indices: wanted.map((_, at) => (at < same ? at : -1)), keys: wanted }

  const plan: KeyPlan = { indices: [], keys: [] }
  const names: string[] = []
  const lastUse = new Map<string, number>()
  const add = (key: string, index: number): void => {
    const earlier = lastUse.get(key)
    if (earlier !== undefined) plan.keys[earlier] = undefined
    lastUse.set(key, names.length)
    names.push(key)
    plan.keys.push(key)
    plan.indices.push(index)
  }

  for (let index = 0; index < members.length; index++) {
    const key = index < same ? (wanted[index] as string) : members.key(index)
    if (index < same || Object.prototype.propertyIsEnumerable.call(object, key)) add(key, index)
  }
  for (const key of wanted.slice(same)) if (!lastUse.has(key)) add(key, -1)

  return reorder ? reordered(plan, names, wanted) : plan
}

/** A callback cannot say where an index goes, so those keep their places and the others move around them. */
function reordered(plan: KeyPlan, names: string[], wanted: string[]): KeyPlan {
  const places = [...names.keys()].filter((at) => !isIndex(names[at] as string))
  const uses = new Map<string, number[]>()
  for (const at of places) {
    const key = names[at] as string
    if (uses.has(key)) uses.get(key)?.push(at)
    else uses.set(key, [at])
  }

  const order = wanted.filter((key) => uses.has(key))
  if ([...uses.keys()].every((key, at) => key === order[at])) return plan

  const result: KeyPlan = { indices: [...plan.indices], keys: [...plan.keys] }
  const sources = order.flatMap((key) => uses.get(key) as number[])
  for (const [rank, source] of sources.entries()) {
    const place = places[rank] as number
    result.indices[place] = plan.indices[source] as number
    result.keys[place] = plan.keys[source]
  }
  return result
}
