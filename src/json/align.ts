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
