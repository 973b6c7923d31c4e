// Whether a stretch of text means a given value, without building a second value from it.
import { Digits, sameNumber } from './digits.js'
import type { Numbers } from './numbers.js'
import {
  Char,
  codeAt,
  nextToken,
  numberAt,
  numberEnd,
  scalarEnd,
  startsContainer,
  stringAt,
  stringEnd,
} from './syntax.js'
import { isContainer } from './value.js'

/** A comparison that fails sooner than this is cheap to repeat. */
const WORTH_REMEMBERING = 16
const MAX_REMEMBERED = 10_000

export interface Criteria {
  /** Whether the order of keys counts. */
  reorder?: boolean
  keysOf?: (object: object) => string[]
  /** Knows the digits of the numbers that a double cannot hold. Without it, they are compared as doubles. */
  numbers?: Numbers
  /** Reads on after a member that differs, since a repeated key may replace it. */
  thorough?: boolean
}

/** JavaScript lists such keys first and in ascending order, whatever order they were given in. */
export function isIndex(key: string): boolean {
  return /^(?:0|[1-9]\d{0,9})$/.test(key) && Number(key) < 2 ** 32 - 1
}

export class Matcher {
  readonly #text: string
  readonly #criteria: Criteria
  // Failed comparisons, by the container's position. Without them, a deep change would be searched for once from each level above.
  readonly #failures = new Map<number, { value: unknown; at: number }>()
  /** Where the last member that was compared starts. */
  #reached = 0

  constructor(text: string, criteria: Criteria) {
    this.#text = text
    this.#criteria = criteria
  }

  matchesAll(value: unknown): boolean {
    const end = this.#value(nextToken(this.#text, 0), value)
    return end >= 0 && nextToken(this.#text, end) === this.#text.length
  }

  /** -1 if the text at `start` means `value`. Otherwise a position: the members that end before it are as wanted. */
  firstDifference(start: number, value: unknown): number {
    const known = this.#failures.size > 0 ? this.#failures.get(start) : undefined
    if (known && known.value === value) return known.at

    if (this.#failures.size > MAX_REMEMBERED) this.#failures.clear()
    this.#reached = start
    return this.#value(start, value) < 0 ? this.#reached : -1
  }

  /** Gives where the matching text ends, or -1 if it differs. So do the methods below. */
  #value(start: number, value: unknown): number {
    const text = this.#text
    const code = codeAt(text, start)
    if (typeof value === 'string') return code === Char.Quote ? this.#string(start, value) : -1
    if (typeof value === 'number')
      return this.#number(start, this.#criteria.numbers?.digitsOf(value) ?? value)
    if (value === null || typeof value === 'boolean')
      return text.startsWith(String(value), start) ? start + String(value).length : -1
    if (!isContainer(value)) return value instanceof Digits ? this.#number(start, value.text) : -1

    if (code !== (Array.isArray(value) ? Char.OpenArray : Char.OpenObject)) return -1
    const end = Array.isArray(value) ? this.#array(start, value) : this.#object(start, value)
    if (end < 0 && this.#reached - start > WORTH_REMEMBERING)
      this.#failures.set(start, { value, at: this.#reached })
    return end
  }

  #string(start: number, value: string): number {
    const text = this.#text
    // Most strings have no escapes, and can be compared without being cut out.
    let same = 0
    for (; same < value.length; same++) {
      const code = codeAt(text, start + 1 + same)
      if (
        code !== value.charCodeAt(same) ||
        code < Char.Space ||
        code === Char.Quote ||
        code === Char.Backslash
      )
        break
    }
    if (same === value.length && codeAt(text, start + 1 + same) === Char.Quote) return start + same + 2

    const end = stringEnd(text, start)
    return end >= 0 && stringAt(text, start, end) === value ? end : -1
  }

  #number(start: number, wanted: number | string): number {
    const text = this.#text
    const end = numberEnd(text, start)
    if (end < 0) return -1

    if (typeof wanted === 'string') return sameNumber(text.slice(start, end), wanted) ? end : -1
    return Object.is(numberAt(text, start, end), wanted) ? end : -1
  }

  #array(start: number, items: unknown[]): number {
    let at = nextToken(this.#text, start + 1)
    for (let index = 0; index < items.length; index++) {
      this.#reached = at
      at = this.#afterMember(this.#value(at, items[index]), Char.CloseArray)
      if (at < 0) return -1
    }
    return codeAt(this.#text, at) === Char.CloseArray ? at + 1 : -1
  }

  #object(start: number, object: object): number {
    const text = this.#text
    const keys = this.#criteria.keysOf?.(object) ?? Object.keys(object)
    let inOrder = 0
    /** From the first key that is out of order or differs: whether each key so far has its value. */
    let seen: Map<string, boolean> | undefined

    let at = nextToken(text, start + 1)
    while (codeAt(text, at) !== Char.CloseObject) {
      this.#reached = at
      if (codeAt(text, at) !== Char.Quote) return -1
      const expectedEnd = seen || inOrder === keys.length ? -1 : this.#string(at, keys[inOrder] as string)
      const isNext = expectedEnd >= 0
      const keyEnd = isNext ? expectedEnd : stringEnd(text, at)
      if (keyEnd < 0) return -1

      const colon = nextToken(text, keyEnd)
      const key = isNext ? (keys[inOrder] as string) : stringAt(text, at, keyEnd)
      if (codeAt(text, colon) !== Char.Colon) return -1
      if (!isNext && !Object.prototype.propertyIsEnumerable.call(object, key)) return -1

      const valueStart = nextToken(text, colon + 1)
      const end = this.#value(valueStart, (object as Record<string, unknown>)[key])
      if (end < 0 && !this.#criteria.thorough) return -1

      if (isNext && end >= 0) {
        inOrder++
      } else {
        seen ??= new Map(keys.slice(0, inOrder).map((each) => [each, true]))
        seen.set(key, end >= 0)
      }
      at = this.#afterMember(end < 0 ? valueEnd(text, valueStart) : end, Char.CloseObject)
      if (at < 0) return -1
    }

    const complete = seen ? this.#hasAll(seen, keys) : inOrder === keys.length
    return complete ? at + 1 : -1
  }

  #hasAll(seen: Map<string, boolean>, keys: string[]): boolean {
    if (seen.size !== keys.length || [...seen.values()].includes(false)) return false
    if (!this.#criteria.reorder) return true

    const named = [...seen.keys()].filter((key) => !isIndex(key))
    return named.every((key, index) => key === keys[keys.length - named.length + index])
  }

  /** Gives where the next member or the closing bracket starts. */
  #afterMember(end: number, close: number): number {
    if (end < 0) return -1
    const at = nextToken(this.#text, end)
    const code = codeAt(this.#text, at)
    if (code === Char.Comma) return nextToken(this.#text, at + 1)
    return code === close ? at : -1
  }
}

/** Skips a value that a repeated key replaces. */
function valueEnd(text: string, start: number): number {
  let depth = 0
  let at = start
  do {
    at = nextToken(text, at)
    const code = codeAt(text, at)
    if (startsContainer(code)) depth++
    if (code === Char.CloseArray || code === Char.CloseObject) depth--
    at = '[]{},:'.includes(text[at] ?? ' ') ? at + 1 : scalarEnd(text, at)
  } while (depth > 0 && at >= 0)
  return at
}
