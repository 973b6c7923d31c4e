// The digits of numbers that a double cannot hold. The callback gets doubles, and a double does not say
// where it came from, so the places that hold such numbers are watched for reads and writes.
import { inspect } from 'node:util'
import { ShadowFileError } from '../sys/errors.js'
import { Digits, sameNumber, shortest } from './decimal.js'
import type { Document } from './document.js'
import { Group, type Holder, type Key, type Place, Watch } from './group.js'
import type { IntList } from './int-list.js'
import { scan } from './scan.js'
import { isShort, numberAt, numberEnd, SHORT_NUMBER } from './tokens.js'

/** Watching is slow. In a file with more such numbers, only those that share a double are watched. */
const MAX_WATCHED = 10_000

/** A Map takes -0 for 0. */
const nameOf = (double: number): number | string => (Object.is(double, -0) ? '-0' : double)

export class Numbers {
  readonly #path: string
  readonly #groups = new Map<number | string, Group>()
  #recording = false
  #lastFound: Group | undefined
  #lastRead: Place | undefined

  /** `candidates` are the positions of the numbers that a double may not hold. */
  constructor(document: Document, candidates: IntList) {
    this.#path = document.path
    this.#findGroups(document, candidates)

    const groups = [...this.#groups.values()]
    const watchAll = groups.reduce((total, { inFile }) => total + inFile, 0) <= MAX_WATCHED
    if (!groups.some(({ mixed }) => watchAll || mixed)) return
    this.#eachInFile(document, (group, literal, id, slot) => {
      if (id < 0 || !(group.mixed || watchAll)) return
      this.#watch(group, document.origins.value(id), document.keyOf(id, slot), new Digits(literal))
    })
  }

  /** Only the callback's reads count, not our own. */
  record(on: boolean): void {
    this.#recording = on
  }

  /** The digits of a double that `settle` has left as it was, if it does not hold them itself. */
  digitsOf(double: number): string | undefined {
    return this.#groupOf(double)?.literal
  }

  /**
   * Decides which number the result's `holder[key]` is.
   * `undefined` if it is the callback's own and is not finite.
   */
  settle(double: number, holder: object | undefined, key: Key): number | Digits | undefined {
    const group = this.#groupOf(double)
    if (!group) return Number.isFinite(double) ? double : undefined

    group.inResult++
    const { watch } = group
    if (!watch) return double

    const place = holder && this.#placeBehind(holder as Holder, key)
    const ownPlace = Object.is(place?.digits.double, double) ? place : undefined
    const digits = watch.settle(double, holder as Holder | undefined, key, ownPlace)
    if (!digits) throw this.#unknown(group)
    return digits
  }

  /** Call it when every number of the result is settled. */
  confirm(): void {
    for (const group of this.#groups.values()) if (!group.conclude()) throw this.#unknown(group)
  }

  #findGroups(document: Document, candidates: IntList): void {
    const { text } = document
    const exact: number[] = []
    let anyShort = false
    let newest: Group | undefined

    for (let index = 0; index < candidates.length; index++) {
      const start = candidates.get(index)
      const literal = text.slice(start, numberEnd(text, start))
      const double = Number(literal)
      const usual = shortest(double)
      if (sameNumber(literal, usual)) {
        exact.push(double)
        continue
      }

      anyShort ||= usual.length <= SHORT_NUMBER
      const known = this.#groupOf(double)
      if (known) {
        known.add(literal)
        continue
      }

      const group = new Group(literal, double)
      this.#groups.set(nameOf(double), group)
      if (newest) newest.next = group
      newest = group
    }

    // A number that a double does hold may share it with one that it does not.
    for (const double of exact) {
      const group = this.#groupOf(double)
      if (group) group.add(shortest(double))
    }
    if (!anyShort) return
    this.#eachInFile(document, (group, literal) => {
      if (isShort(literal, 0, literal.length)) group.add(literal)
    })
  }

  /** The watched place that answers when `holder[key]` is read. */
  #placeBehind(holder: Holder, key: Key): Place | undefined {
    this.#lastRead = undefined
    Reflect.get(holder, key)
    return this.#lastRead
  }

  #groupOf(double: number): Group | undefined {
    if (this.#groups.size === 0) return undefined

    // Most searches go in the file's order, and a large Map is slow.
    const guess = this.#lastFound?.next
    const group = guess && Object.is(guess.double, double) ? guess : this.#groups.get(nameOf(double))
    this.#lastFound = group ?? this.#lastFound
    return group
  }

  #eachInFile(
    { path, text }: Document,
    visit: (group: Group, literal: string, id: number, slot: number) => void,
  ): void {
    const open: number[] = []
    let ids = 0
    scan(path, text, {
      open: () => open.push(ids++),
      close: () => open.pop(),
      number: (start, end, slot) => {
        const group = this.#groupOf(numberAt(text, start, end))
        if (group) visit(group, text.slice(start, end), open.at(-1) ?? -1, slot)
      },
    })
  }

  #watch(group: Group, container: unknown, key: Key, digits: Digits): void {
    group.watch ??= new Watch()
    const { watch } = group
    const holder = container as Holder | null | undefined
    // A later use of the same key may have replaced it, or its holder.
    if (typeof holder !== 'object' || holder === null || !Object.is(holder[key], digits.double)) return
    if (Array.isArray(holder) !== (typeof key === 'number')) return

    const place: Place = { holder, key, digits, written: false }
    watch.addPlace(place)

    let value: unknown = digits.double
    const get = (): unknown => {
      this.#lastRead = place
      if (this.#recording && !place.written) watch.addRead(place)
      return value
    }
    const set = (next: unknown): void => {
      place.written = true
      value = next
      if (!Object.is(next, digits.double)) Reflect.defineProperty(holder, key, { value, writable: true })
    }
    Object.defineProperty(holder, key, { get, set })
    Object.defineProperty(holder, inspect.custom, SHOW_VALUES)
  }

  #unknown({ literal, double, mixed }: Group): Error {
    const number = literal.length > 60 ? `${literal.slice(0, 60)}...` : literal
    const doubt = mixed
      ? 'and another number that JavaScript reads as the same one. Which of them is meant cannot be known'
      : `which JavaScript reads as ${shortest(double)}. Which of the two is meant cannot be known`
    const advice = 'Leave such numbers in their own objects and change those in place, or use updateText.'
    return new ShadowFileError(
      'EJSONEDIT',
      this.#path,
      `was left alone: it has ${number}, ${doubt}. ${advice}`,
    )
  }
}

/** Or console.log would print `[Getter/Setter]`. */
const SHOW_VALUES: PropertyDescriptor = {
  value(this: object): object {
    return Array.isArray(this) ? [...this] : { ...this }
  },
}
