// Which digits a double in the result stands for, judged by what the callback read and wrote.
import { Digits, sameNumber, shortest, significantDigits } from './decimal.js'
import { SHORT_NUMBER } from './tokens.js'

export type Key = string | number
export type Holder = Record<Key, unknown>

/** Where the file has a number. */
export interface Place {
  holder: Holder
  key: Key
  digits: Digits
  written: boolean
}

/** The numbers of a file that round to one double, of which at least one is not that double. */
export class Group {
  /** One of those that the double does not hold. */
  readonly literal: string
  readonly double: number
  /** Whether they are different numbers. */
  mixed = false
  inFile = 1
  inResult = 0
  watch: Watch | undefined
  /** The group that the file has next. */
  next: Group | undefined

  constructor(literal: string, double: number) {
    this.literal = literal
    this.double = double
  }

  add(literal: string): void {
    this.inFile++
    this.mixed ||= !sameNumber(literal, this.literal)
  }

  /** Whether every use in the result is accounted for. */
  conclude(): boolean {
    if (this.watch) return this.watch.conclude(this)
    return this.inResult <= this.inFile || !isRound(this.double)
  }
}

export class Watch {
  readonly #keys = new Set<Key>()
  readonly #reads: Place[] = []
  #readMixed = false
  /** Uses in the result that are not in their own place, by holder. */
  #moved: Map<Holder | undefined, Set<Key>> | undefined
  #moves = 0
  /** Stands for all uses that the callback did not read from the file. Its digits are decided last. */
  #unread: Digits | undefined
  #unreadUnderNewKey = false
  /** How many of the holders that were read have each member. */
  #members: Map<string, number> | undefined

  addPlace({ key }: Place): void {
    this.#keys.add(key)
  }

  addRead(place: Place): void {
    this.#reads.push(place)
    this.#readMixed ||= !sameNumber(place.digits.text, (this.#reads[0] as Place).digits.text)
  }

  /** `place` is the watched place that `holder[key]` is, if any. `undefined` if the digits cannot be known. */
  settle(double: number, holder: Holder | undefined, key: Key, place: Place | undefined): Digits | undefined {
    const [firstRead] = this.#reads
    // To assign a place the number that it has already changes nothing.
    if (place && (!place.written || !firstRead)) return place.digits

    if (this.#readMixed) {
      // Copying reads each number once, and in the order in which the copies then stand.
      const source = this.#reads[this.#moves++]
      return source && holder && this.#isCopy(source, holder, key) ? source.digits : undefined
    }

    if (firstRead) {
      this.#countOnce(holder, key)
      return firstRead.digits
    }

    this.#moves++
    this.#unreadUnderNewKey ||= !this.#keys.has(key)
    this.#unread ??= new Digits(shortest(double))
    return this.#unread
  }

  conclude(group: Group): boolean {
    if (this.#moves === 0) return true
    if (this.#readMixed) return this.#moves === this.#reads.length
    if (this.#unread) return this.#concludeUnread(this.#unread, group)

    // Read, and now there more often: copies, or the callback's own number?
    const { text, double } = (this.#reads[0] as Place).digits
    if (group.inResult <= group.inFile || !isRound(double) || sameNumber(text, shortest(double))) return true
    return Math.abs(double) > Number.MAX_SAFE_INTEGER && this.#moves <= this.#reads.length
  }

  /** It is the callback's own number, or comes from an earlier reading of the file. */
  #concludeUnread(digits: Digits, { literal, mixed, inFile, inResult }: Group): boolean {
    const isAddition = inResult - this.#moves === inFile
    if (isAddition) return isRound(digits.double) && Number.isFinite(digits.double)

    digits.text = literal
    return !mixed && inResult <= inFile && !(this.#unreadUnderNewKey && isRound(digits.double))
  }

  /** An object that is in the result twice needed only one read. */
  #countOnce(holder: Holder | undefined, key: Key): void {
    this.#moved ??= new Map()
    const keys = this.#moved.get(holder) ?? new Set()
    if (!keys.has(key)) this.#moves++
    this.#moved.set(holder, keys.add(key))
  }

  /** Whether `holder` is a copy of the source's holder, and of no other that was read. */
  #isCopy(source: Place, holder: Holder, key: Key): boolean {
    if (holder === source.holder || key !== source.key) return false

    this.#members ??= countMembers(this.#reads)
    const members = this.#members
    if (members.get(roleOf(source)) === 1) return true

    const telling = scalarMembers(source).filter(([, name]) => members.get(name) === 1)
    return telling.length > 0 && telling.every(([other]) => Object.is(holder[other], source.holder[other]))
  }
}

/** A callback comes by 0, 0.1 or 2 ** 53 by itself, but not by the digits of an id. */
function isRound(double: number): boolean {
  const size = Math.abs(double)
  return size === 2 ** Math.round(Math.log2(size)) || significantDigits(shortest(size)).length <= SHORT_NUMBER
}

/** A key tells the numbers of an object apart. An index does not, since items are often moved. */
function roleOf({ key }: Place): string {
  return typeof key === 'string' ? JSON.stringify(key) : 'item'
}

function countMembers(reads: Place[]): Map<string, number> {
  const counts = new Map<string, number>()
  const count = (name: string): unknown => counts.set(name, (counts.get(name) ?? 0) + 1)
  for (const place of reads) count(roleOf(place))

  const withRivals = reads.filter((place) => counts.get(roleOf(place)) !== 1)
  for (const place of withRivals) for (const [, name] of scalarMembers(place)) count(name)
  return counts
}

/** The members of an object that can tell it from others, each with a name for its key and value. */
function scalarMembers({ holder, key: role }: Place): [key: string, name: string][] {
  const keys = Array.isArray(holder) ? [] : Object.keys(holder)
  return keys.flatMap((key) => {
    const value = holder[key]
    return Object(value) === value ? [] : [[key, JSON.stringify([role, key, typeof value, String(value)])]]
  })
}
