// A JSON text and its value. Only objects and arrays have their positions kept; members are found on demand.
import {
  Char,
  codeAt,
  isExponent,
  nextToken,
  scalarEnd,
  scan,
  startsContainer,
  stringAt,
  stringEnd,
} from './syntax.js'

export type Key = string | number

/** A double holds any number of this many digits. */
export const SHORT_NUMBER = 15
/** For this many searches, going through all containers is cheaper than indexing them. */
const FEW_SEARCHES = 16

export interface Node {
  start: number
  end: number
  /** Objects and arrays are numbered in the order in which they open. Any other value has -1. */
  id: number
}

export interface Member {
  /** Where the key starts, or an array's item. */
  start: number
  keyEnd: number
  node: Node
  /** Where the comma after the member is, or -1. */
  comma: number
}

/** A growing list of positions, at 4 bytes each and outside the heap: a text can have many millions. */
export class IntList {
  length = 0
  #items = new Int32Array(16)

  get(index: number): number {
    return this.#items[index] as number
  }

  set(index: number, value: number): void {
    this.#items[index] = value
  }

  push(value: number): void {
    if (this.length === this.#items.length) {
      const larger = new Int32Array(this.length * 2)
      larger.set(this.#items)
      this.#items = larger
    }
    this.#items[this.length++] = value
  }

  /** In an ascending list, the index of the last item that is at most `value`, or -1. */
  floor(value: number): number {
    let low = 0
    let high = this.length
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.get(middle) <= value) low = middle + 1
      else high = middle
    }
    return low - 1
  }
}

export class Document {
  /** As handed to the callback, which may change it. `undefined` if the text has only blanks and comments. */
  readonly value: unknown
  /** The objects and arrays in `value`, by id. The earlier uses of a repeated key get the last one's, or none. */
  readonly containers: unknown[]
  /** Where the numbers start that a double may not hold. */
  readonly longNumbers = new IntList()
  /** For each object or array that the result holds as a checked copy, the original. */
  readonly originals = new Map<object, object>()
  readonly #starts = new IntList()
  readonly #ends = new IntList()
  #ids: Map<unknown, number> | undefined
  #searches = 0
  #lastFound = 0

  constructor(
    readonly path: string,
    readonly text: string,
  ) {
    const parents = new IntList()
    const slots = new IntList()
    let current = -1

    const plain = scan(path, text, {
      open: (start, slot) => {
        parents.push(current)
        slots.push(slot)
        current = this.#starts.length
        this.#starts.push(start)
        this.#ends.push(start)
      },
      close: (end) => {
        this.#ends.set(current, end)
        current = parents.get(current)
      },
      number: (start, end) => {
        if (!isShort(text, start, end)) this.longNumbers.push(start)
      },
    })
    this.value = plain === undefined ? undefined : JSON.parse(plain)

    this.containers = new Array(parents.length).fill(this.value, 0, 1)
    for (let id = 1; id < parents.length; id++) {
      const parent = this.containers[parents.get(id)] as Record<Key, unknown> | null | undefined
      const key = this.keyOf(parents.get(id), slots.get(id))
      if (typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key))
        this.containers[id] = parent[key]
    }
  }

  get root(): Node {
    return this.nodeAt(nextToken(this.text, 0))
  }

  container(id: number): Node {
    return { start: this.#starts.get(id), end: this.#ends.get(id), id }
  }

  nodeAt(start: number): Node {
    if (!startsContainer(codeAt(this.text, start))) return { start, end: scalarEnd(this.text, start), id: -1 }

    // Most searches are for a neighbour of the last container that was found.
    const starts = this.#starts
    const last = Math.min(this.#lastFound + 8, starts.length - 1)
    let id = Math.max(this.#lastFound - 2, 0)
    while (id < last && starts.get(id) < start) id++
    this.#lastFound = starts.get(id) === start ? id : starts.floor(start)
    return this.container(this.#lastFound)
  }

  isArray({ start }: Node): boolean {
    return codeAt(this.text, start) === Char.OpenArray
  }

  /** The key or the index that a scan's slot stands for, in the container `id`. */
  keyOf(id: number, slot: number): Key {
    return codeAt(this.text, this.#starts.get(id)) === Char.OpenArray ? slot : stringAt(this.text, slot)
  }

  /** Whether `value` is the container `id`, wherever the callback has put it. */
  hasId(value: object, id: number): boolean {
    return this.containers[id] === (this.originals.get(value) ?? value)
  }

  /** -1 for an object or array that is not from this document. */
  idOf(value: object): number {
    const original = this.originals.get(value) ?? value
    if (this.#searches++ < FEW_SEARCHES) return this.containers.lastIndexOf(original)

    this.#ids ??= this.containers.reduce<Map<unknown, number>>(
      (ids, each, id) => ids.set(each, id),
      new Map(),
    )
    return this.#ids.get(original) ?? -1
  }
}

function isShort(text: string, start: number, end: number): boolean {
  if (end - start > SHORT_NUMBER) return false
  for (let at = start + 1; at < end; at++) if (isExponent(text.charCodeAt(at))) return false
  return true
}

/** The members of one object or array. */
export class Members {
  readonly isArray: boolean
  readonly #document: Document
  readonly #starts = new IntList()

  constructor(
    document: Document,
    readonly node: Node,
    atMost = Infinity,
  ) {
    const { text } = document
    this.isArray = document.isArray(node)
    this.#document = document

    let at = nextToken(text, node.start + 1)
    while (at < node.end - 1 && this.length < atMost) {
      this.#starts.push(at)
      at = nextToken(text, this.value(this.length - 1).end)
      if (codeAt(text, at) === Char.Comma) at = nextToken(text, at + 1)
    }
  }

  get length(): number {
    return this.#starts.length
  }

  start(index: number): number {
    return this.#starts.get(index)
  }

  /** The index of the member that starts at `position`, or -1. */
  indexAt(position: number): number {
    const index = this.#starts.floor(position)
    return index >= 0 && this.start(index) === position ? index : -1
  }

  /** How many members come before the one that `position` is in or after. */
  countBefore(position: number): number {
    return Math.max(this.#starts.floor(position), 0)
  }

  key(index: number): string {
    return stringAt(this.#document.text, this.start(index))
  }

  value(index: number): Node {
    const { text } = this.#document
    const start = this.start(index)
    if (this.isArray) return this.#document.nodeAt(start)
    const colon = nextToken(text, stringEnd(text, start))
    return this.#document.nodeAt(nextToken(text, colon + 1))
  }

  at(index: number): Member {
    const { text } = this.#document
    const start = this.start(index)
    const node = this.value(index)
    const next = nextToken(text, node.end)
    const keyEnd = this.isArray ? start : stringEnd(text, start)
    return { start, keyEnd, node, comma: codeAt(text, next) === Char.Comma ? next : -1 }
  }
}
