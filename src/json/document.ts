// A JSON text and its value. Only objects and arrays have their positions kept; members are found on demand.
import { IntList } from './int-list.js'
import { Numbers } from './numbers.js'
import { Origins } from './origins.js'
import { scan, type Visitor } from './scan.js'
import {
  Char,
  codeAt,
  isShort,
  nextToken,
  scalarEnd,
  startsContainer,
  stringAt,
  stringEnd,
} from './tokens.js'

export interface Node {
  start: number
  end: number
  /** Objects and arrays are numbered in the order in which they open. Any other value has -1. */
  id: number
}

export interface Member {
  /** Of the key, or of an array's item. */
  start: number
  keyEnd: number
  node: Node
  /** Where the comma after it is, or -1. */
  comma: number
}

/** The objects and arrays of a text, by their ids. */
class Outline implements Visitor {
  readonly starts = new IntList()
  readonly ends = new IntList()
  readonly slots = new IntList()
  readonly parents = new IntList()
  /** Where the numbers start that a double may not hold. */
  readonly longNumbers = new IntList()
  readonly #text: string
  #current = -1

  constructor(text: string) {
    this.#text = text
  }

  open(start: number, slot: number): void {
    this.parents.push(this.#current)
    this.#current = this.starts.length
    this.starts.push(start)
    this.ends.push(start)
    this.slots.push(slot)
  }

  close(end: number): void {
    this.ends.set(this.#current, end)
    this.#current = this.parents.get(this.#current)
  }

  number(start: number, end: number): void {
    if (!isShort(this.#text, start, end)) this.longNumbers.push(start)
  }
}

export class Document {
  readonly path: string
  readonly text: string
  /** As handed to the callback, which may change it. `undefined` if the text has only blanks and comments. */
  readonly value: unknown
  readonly origins: Origins
  readonly numbers: Numbers
  readonly #outline: Outline
  #lastFound = 0

  constructor(path: string, text: string) {
    this.path = path
    this.text = text
    this.#outline = new Outline(text)
    const plain = scan(path, text, this.#outline)
    this.value = plain === undefined ? undefined : JSON.parse(plain)
    this.origins = new Origins(this.#containerValues())
    this.numbers = new Numbers(this, this.#outline.longNumbers)
  }

  get root(): Node {
    return this.nodeAt(nextToken(this.text, 0))
  }

  get containerCount(): number {
    return this.#outline.starts.length
  }

  container(id: number): Node {
    return { start: this.#outline.starts.get(id), end: this.#outline.ends.get(id), id }
  }

  nodeAt(start: number): Node {
    if (!startsContainer(codeAt(this.text, start))) return { start, end: scalarEnd(this.text, start), id: -1 }
    return this.container(this.#idAt(start))
  }

  isArray({ start }: Node): boolean {
    return codeAt(this.text, start) === Char.OpenArray
  }

  /** The key or the index that a scan's slot stands for, in the container `id`. */
  keyOf(id: number, slot: number): string | number {
    return codeAt(this.text, this.#outline.starts.get(id)) === Char.OpenArray
      ? slot
      : stringAt(this.text, slot)
  }

  /** The search starts from the last one's result, since most go through neighbours. */
  #idAt(start: number): number {
    const { starts } = this.#outline
    const last = Math.min(this.#lastFound + 8, starts.length - 1)
    let id = Math.max(this.#lastFound - 2, 0)
    while (id < last && starts.get(id) < start) id++
    this.#lastFound = starts.get(id) === start ? id : starts.floor(start)
    return this.#lastFound
  }

  /** What is under a repeated key's earlier uses gets the last one's values, or none. */
  #containerValues(): unknown[] {
    const { parents, slots } = this.#outline
    const values: unknown[] = new Array(parents.length)
    if (parents.length > 0) values[0] = this.value

    for (let id = 1; id < parents.length; id++) {
      const parent = values[parents.get(id)] as Record<string | number, unknown> | null | undefined
      const key = this.keyOf(parents.get(id), slots.get(id))
      if (typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key))
        values[id] = parent[key]
    }
    return values
  }
}

/** The members of one object or array. */
export class Members {
  readonly node: Node
  readonly isArray: boolean
  readonly #document: Document
  readonly #starts = new IntList()

  constructor(document: Document, node: Node, atMost = Infinity) {
    const { text } = document
    this.node = node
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
