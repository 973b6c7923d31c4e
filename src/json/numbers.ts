// Watches the numbers that a double cannot hold. The callback gets doubles, and a double does not say where it
// came from, so such numbers are getters that record each read.
import { inspect } from 'node:util'
import { assignDigits, Digits, isRound, sameNumber, shortest, type Uses } from './digits.js'
import type { Document, Key } from './document.js'
import { errorAt, numberAt, numberEnd, scan } from './syntax.js'

/** Getters are slow. In a file with more long numbers, only twins are watched. */
const MAX_WATCHED = 10_000

type Method = (...args: unknown[]) => unknown

/** The numbers of a file that round to one double. Those that differ from each other are twins. */
interface Group {
  /** One that the double does not hold, and its position in the text. */
  literal: string
  start: number
  hasTwins: boolean
  /** How many more of them the result has than the file. */
  surplus: number
  uses?: Uses
}

export class Numbers {
  /** Only the callback's reads count, not our own. */
  isRecording = false
  readonly #document: Document
  readonly #groups = new Map<number | string, Group>()
  readonly #reads: Digits[] = []
  readonly #overwritten = new Set<Digits>()
  /** For each value that a `map` of the document's lists made, the numbers that were read meanwhile. */
  readonly #madeFrom = new Map<unknown, Digits[]>()
  #readsAtLastWrite = 0
  #lastRead: Digits | undefined

  constructor(document: Document) {
    const { text, longNumbers } = document
    this.#document = document

    for (let index = 0; index < longNumbers.length; index++) {
      const start = longNumbers.get(index)
      const literal = text.slice(start, numberEnd(text, start))
      const double = Number(literal)
      if (!sameNumber(literal, shortest(double)))
        this.#groups.set(double || shortest(double), { literal, start, hasTwins: false, surplus: 0 })
    }
    if (this.#groups.size === 0) return

    let [total, anyTwins] = [0, false]
    this.#eachInFile((group, literal) => {
      total++
      group.surplus--
      group.hasTwins ||= !sameNumber(literal, group.literal)
      anyTwins ||= group.hasTwins
    })
    if (total > MAX_WATCHED && !anyTwins) return

    this.#eachInFile((group, literal, ids, slots) => {
      if (ids.length === 0 || (total > MAX_WATCHED && !group.hasTwins)) return
      const holders = ids.map((id) => document.containers[id] as object)
      const keys = ids.map((id, at) => document.keyOf(id, slots[at + 1] as number))
      this.#watch(group, new Digits(literal, Number(literal), holders, keys))
    })
  }

  /** The digits of a number that is not watched, if its double does not hold them. */
  digitsOf(double: number): string | undefined {
    return this.#groupOf(double)?.literal
  }

  /** Notes a number of the result, `depth` levels down. `undefined` if it is not from the file and not finite. */
  add(double: number, holders: object[], keys: Key[], depth: number): number | Digits | undefined {
    const group = this.#groupOf(double)
    if (!group) return Number.isFinite(double) ? double : undefined

    group.surplus++
    if (!group.uses) return double

    // If the callback read no such number, then assigning a place the same double changed nothing.
    const own = depth > 0 && this.#watchedAt(holders[depth - 1] as object, keys[depth - 1] as Key)
    if (
      own &&
      Object.is(own.double, double) &&
      !(this.#overwritten.has(own) && group.uses.reads.length > 0)
    ) {
      own.stayed = true
      return own
    }

    const copy = new Digits(shortest(double), double, holders.slice(0, depth), keys.slice(0, depth))
    const reads = copy.holders.map((holder) => this.#madeFrom.get(holder)).findLast(Boolean) ?? []
    copy.mappedFrom = reads.filter((read) => Object.is(read.double, double))
    group.uses.copies.push(copy)
    return copy
  }

  /** Call it when the whole result has been added. */
  assignDigits(): void {
    for (const { literal, start, surplus, uses } of this.#groups.values()) {
      if (uses ? assignDigits(uses) : surplus <= 0 || !isRound(Number(literal))) continue

      const problem =
        'has a number that JavaScript cannot tell from another one, and after this edit its digits cannot be known. ' +
        'Leave such numbers in their own objects and change those in place, or use updateText'
      throw errorAt('EJSONEDIT', this.#document.path, this.#document.text, start, problem)
    }
  }

  /** A Map takes -0 for 0, so the zeros are listed by their spelling. */
  #groupOf(double: number): Group | undefined {
    return this.#groups.size > 0 ? this.#groups.get(double || shortest(double)) : undefined
  }

  #eachInFile(visit: (group: Group, literal: string, ids: number[], slots: number[]) => void): void {
    const { path, text } = this.#document
    const ids: number[] = []
    const slots: number[] = []
    let count = 0

    scan(path, text, {
      open: (_, slot) => {
        slots[ids.length] = slot
        ids.push(count++)
      },
      close: () => ids.pop(),
      number: (start, end, slot) => {
        const group = this.#groupOf(numberAt(text, start, end))
        slots[ids.length] = slot
        if (group) visit(group, text.slice(start, end), ids, slots)
      },
    })
  }

  #watchedAt(holder: object, key: Key): Digits | undefined {
    const { isRecording } = this
    this.isRecording = false
    this.#lastRead = undefined
    Reflect.get(holder, key)
    this.isRecording = isRecording
    return this.#lastRead
  }

  #watch(group: Group, number: Digits): void {
    group.uses ??= { numbers: [], reads: [], copies: [] }
    const { uses } = group
    const [holder, key] = [number.holders.at(-1) as object, number.keys.at(-1) as Key]
    // A repeated key replaces the earlier value, and all that is in it.
    if (Object(holder) !== holder || Array.isArray(holder) !== (typeof key === 'number')) return
    if (!Object.is(Reflect.get(holder, key), number.double)) return
    const earlier = this.#watchedAt(holder, key)
    if (earlier) uses.numbers.splice(uses.numbers.lastIndexOf(earlier), 1)

    uses.numbers.push(number)
    this.#defineGetter(holder, key, number)
    printWithoutGetters(holder)

    // An id without a twin is recognised by its double, wherever it goes.
    if (!group.hasTwins && !isRound(number.double)) return
    for (const list of number.holders)
      if (Array.isArray(list) && !Object.hasOwn(list, 'map')) this.#followMap(list)
    if (Array.isArray(holder) && !Object.hasOwn(holder, 'sort')) this.#followMoves(holder)
  }

  #defineGetter(holder: object, key: Key, number: Digits): void {
    let value: unknown = number.double
    const get = (): unknown => {
      this.#lastRead = number
      if (this.isRecording && !this.#overwritten.has(number)) this.#record(number)
      return value
    }
    const write = (target: object, next: unknown): void => {
      // A clone can have this setter too, and must not change the original.
      const slot = { value: next, writable: true, enumerable: true, configurable: true }
      if (!Object.is(next, number.double) && Reflect.defineProperty(target, key, slot)) {
        this.#readsAtLastWrite = this.#reads.length
        return
      }
      // `user.id = user.id ?? newId()`
      const isOwn = this.#reads.length === this.#readsAtLastWrite + 1 && this.#reads.at(-1) === number
      if (!isOwn) this.#overwritten.add(number)
      this.#readsAtLastWrite = this.#reads.length
      value = next
    }
    function set(this: object, next: unknown): void {
      write(this, next)
    }
    Object.defineProperty(holder, key, { get, set, enumerable: true, configurable: true })
  }

  #record(number: Digits): number {
    this.#reads.push(number)
    this.#groupOf(number.double)?.uses?.reads.push(number)
    return number.double
  }

  #followMap(list: unknown[]): void {
    defineMethod(list, 'map', (make, self) =>
      Array.prototype.map.call(list, (...args) => {
        const before = this.#reads.length
        const made = (make as Method).apply(self, args)
        if (typeof made === 'object') this.#madeFrom.set(made, this.#reads.slice(before))
        return made
      }),
    )
  }

  /** The methods that move items run on a list of the numbers themselves, and the getters are then put where those went. */
  #followMoves(list: unknown[]): void {
    const plain = (item: unknown): unknown => (item instanceof Digits ? item.double : item)
    const takenOut = (item: unknown): unknown => (item instanceof Digits ? this.#record(item) : item)

    for (const name of ['reverse', 'shift', 'sort', 'splice', 'unshift'] as const) {
      defineMethod(list, name, (...args) => {
        const items = Array.from(list.keys(), (at) => this.#watchedAt(list, at) ?? list[at])
        const compare = (args[0] ?? byText) as Method
        const byDouble = (a: unknown, b: unknown): unknown => compare(plain(a), plain(b))
        const result = Reflect.apply(items[name], items, name === 'sort' ? [byDouble] : args)

        list.length = 0
        for (const [at, item] of items.entries()) {
          if (item instanceof Digits) this.#defineGetter(list, at, item)
          else list[at] = item
        }
        if (result === items) return list
        return name === 'splice' ? result.map(takenOut) : takenOut(result)
      })
    }
  }
}

/** Gives a list its own version of an array method. It is not enumerable, so copies and comparisons do not see it. */
export function defineMethod(list: unknown[], name: keyof unknown[], method: Method): void {
  // A proxy of the list, such as Immer's draft, finds the property too, and must get the usual method.
  function value(this: unknown, ...args: unknown[]): unknown {
    return this === list ? method(...args) : Reflect.apply(Array.prototype[name], this, args)
  }
  Object.defineProperty(list, name, { value, writable: true, configurable: true })
}

/** The order of `sort` without an argument. */
const byText = (a: unknown, b: unknown): number =>
  Number(String(a) > String(b)) - Number(String(a) < String(b))

/** Or console.log would print `[Getter/Setter]`. */
function printWithoutGetters(target: object): void {
  function value(this: object): object {
    return Array.isArray(this) ? [...this] : { ...this }
  }
  Reflect.defineProperty(target, inspect.custom, { value, configurable: true })
}
