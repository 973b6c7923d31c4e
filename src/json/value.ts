// The value that a callback asks for, checked. Only the parts that must differ from it are copied.
import { constants } from 'node:buffer'
import { types } from 'node:util'
import { invalid } from '../sys/validate.js'
import { Digits } from './decimal.js'
import type { Document } from './document.js'
import { tooLarge } from './output.js'
import { MAX_DEPTH } from './scan.js'

export type Json = null | boolean | number | Digits | string | Json[] | JsonObject
export type JsonObject = { [key: string]: Json }

export const MAX_JSON_BYTES = 32 * 1024 * 1024

/** V8 sorts the keys of an object this wide anew whenever they are asked for. */
const MANY_KEYS = 1000

/** How long a text an edit may make. A file near `maxBytes` has room to grow; a runaway value is stopped. */
export function resultLimit(maxBytes = 0): number {
  return Math.min(4 * Math.max(maxBytes, MAX_JSON_BYTES), constants.MAX_STRING_LENGTH)
}

export function isContainer(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !(value instanceof Digits)
}

/** As with JSON.stringify, `toJSON` is used and an undefined property is left out. All else that it would lose is refused. */
export class Wanted {
  readonly value: Json
  readonly #document: Document
  readonly #limit: number
  readonly #wideKeys = new Map<object, string[]>()
  /** The containers around the value that is being checked, and the key that leads on from each. */
  readonly #ancestors: object[] = []
  readonly #trail: (string | number)[] = []
  /** The text will be at least this long. */
  #length = 0

  constructor(document: Document, given: unknown, limit: number) {
    this.#document = document
    this.#limit = limit
    this.value = this.#check(given, undefined, '', 0)
    document.numbers.confirm()
  }

  readonly keysOf = (object: object): string[] =>
    (this.#wideKeys.size > 0 && this.#wideKeys.get(object)) || Object.keys(object)

  #check(raw: unknown, holder: object | undefined, key: string | number, depth: number): Json {
    if (depth > 0) this.#trail[depth - 1] = key
    const value = typeof raw === 'object' && raw !== null ? this.#converted(raw, key, depth) : raw
    this.#length += typeof value === 'string' ? value.length + 2 : 2
    if (this.#length > this.#limit) throw tooLarge(this.#document.path, this.#limit)

    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
    const number = typeof value === 'number' ? this.#document.numbers.settle(value, holder, key) : undefined
    if (number !== undefined) return number
    if (typeof value !== 'object' || !isPlain(value))
      this.#refuse('something that JSON can hold', value, depth)

    // A cycle repeats itself, so it soon meets the ancestor that is halfway up.
    if (depth > 0 && this.#ancestors[depth >> 1] === value) this.#refuseNesting(value, depth)
    if (depth === MAX_DEPTH) this.#refuseNesting(value, depth)
    this.#ancestors[depth] = value

    const result = Array.isArray(value) ? this.#array(value, depth + 1) : this.#object(value, depth + 1)
    if (result !== value) this.#document.origins.inherit(result, value)
    return result
  }

  #converted(raw: object, key: string | number, depth: number): unknown {
    const { toJSON } = raw as { toJSON?: unknown }
    if (typeof toJSON !== 'function') return raw
    if (types.isDate(raw) && Number.isNaN(raw.getTime())) this.#refuse('a valid date', raw, depth)

    // It is the caller's code, and may read numbers as the callback does.
    this.#document.numbers.record(true)
    const value = toJSON.call(raw, String(key))
    this.#document.numbers.record(false)
    return value
  }

  #array(array: unknown[], depth: number): Json[] {
    let copy: unknown[] | undefined
    for (let index = 0; index < array.length; index++) {
      const item = array[index]
      const checked = this.#check(item, array, index, depth)
      if (!copy && checked !== item) copy = Array.prototype.slice.call(array, 0, index)
      copy?.push(checked)
    }
    return (copy ?? array) as Json[]
  }

  #object(given: object, depth: number): JsonObject {
    const object = given as JsonObject
    const keys = Object.keys(object)
    let copy: JsonObject | undefined

    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string
      const item = object[key]
      const checked = item === undefined ? undefined : this.#check(item, object, key, depth)
      if (!copy && (checked !== item || item === undefined)) copy = copyOf(object, keys.slice(0, index))
      if (checked === undefined) continue
      this.#length += key.length + 3
      if (copy) setKey(copy, key, checked)
    }

    if (!copy && keys.length > MANY_KEYS) this.#wideKeys.set(object, keys)
    return copy ?? object
  }

  #refuseNesting(value: object, depth: number): never {
    const chain = [...this.#ancestors.slice(0, depth), value]
    const repeat = chain.findIndex((each, index) => chain.indexOf(each) < index)
    if (repeat >= 0) this.#refuse('free of cycles', chain[repeat], repeat)
    this.#refuse(`at most ${MAX_DEPTH} levels deep`, value, depth)
  }

  #refuse(expected: string, value: unknown, depth: number): never {
    const place = this.#trail.slice(0, Math.min(depth, 20)).map((key) => `[${JSON.stringify(key)}]`)
    throw invalid(
      this.#document.path,
      `the value${depth > 0 ? ' at ' : ''}${place.join('')}`,
      expected,
      value,
    )
  }
}

function isPlain(value: object): boolean {
  return Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]'
}

function copyOf(object: JsonObject, keys: string[]): JsonObject {
  const copy = {}
  for (const key of keys) setKey(copy, key, object[key] as Json)
  return copy
}

/** As JSON.parse does it: `__proto__` is a key like any other. */
function setKey(object: JsonObject, key: string, value: Json): void {
  if (key in object)
    Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true })
  else object[key] = value
}
