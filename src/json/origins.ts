// Which of a document's objects and arrays a value is, wherever the callback has put it.

/** Until there have been this many, a search through all is cheaper than tagging all. */
const FEW_SEARCHES = 16

class Itself {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: it makes a subclass add its fields to `target`
    return target
  }
}

/** A private field on another's object. Nobody else sees it, and unlike a Map it stays quick at millions. */
class Tag extends Itself {
  #id = -1

  static set(target: object, id: number): void {
    if (#id in target) target.#id = id
    else new Tag(target).#id = id
  }

  static get(target: object): number {
    return #id in target ? target.#id : -1
  }
}

export class Origins {
  readonly #values: unknown[]
  readonly #originals = new Map<object, object>()
  #frozen: Map<object, number> | undefined
  #searches = 0

  /** `values` has the value of each container, by its id. Of two ids for one value, the later is true. */
  constructor(values: unknown[]) {
    this.#values = values
  }

  value(id: number): unknown {
    return this.#values[id]
  }

  /** Lets `copy` stand for `original` from now on. */
  inherit(copy: object, original: object): void {
    this.#originals.set(copy, original)
  }

  is(value: object, id: number): boolean {
    return this.#values[id] === this.#original(value)
  }

  /** -1 for a value that is not from this document. */
  idOf(value: object): number {
    const original = this.#original(value)
    if (this.#searches++ < FEW_SEARCHES) return this.#values.lastIndexOf(original)

    this.#frozen ??= this.#tagAll()
    const id = Tag.get(original)
    return id >= 0 && this.#values[id] === original ? id : (this.#frozen.get(original) ?? -1)
  }

  #original(value: object): object {
    return this.#originals.size > 0 ? (this.#originals.get(value) ?? value) : value
  }

  /** Gives the ids of those that can take no tag. */
  #tagAll(): Map<object, number> {
    const frozen = new Map<object, number>()
    this.#values.forEach((value, id) => {
      if (typeof value !== 'object' || value === null) return
      if (Object.isExtensible(value)) Tag.set(value, id)
      else frozen.set(value, id)
    })
    return frozen
  }
}
