// The value that a callback asks for, checked. Only the parts that must differ from it are copied.

import { constants } from 'node:buffer'
import { inspect, types } from 'node:util'
import { invalid } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'
import { Digits } from './digits.js'
import type { Document, Key } from './document.js'
import type { Numbers } from './numbers.js'
import { MAX_DEPTH } from './syntax.js'

export type Json = null | boolean | number | Digits | string | Json[] | JsonObject
export type JsonObject = { [key: string]: Json }

export const MAX_JSON_BYTES = 32 * 1024 * 1024

/** V8 sorts the keys of an object this wide anew whenever they are asked for. */
const MANY_KEYS = 1000

/** How long a text an edit may make. A file near `maxBytes` has room to grow; a runaway value is stopped. */
export function resultLimit(maxBytes = 0): number {
  return Math.min(4 * Math.max(maxBytes, MAX_JSON_BYTES), constants.MAX_STRING_LENGTH)
}

export function tooLarge(path: string, limit: number): ShadowFileError {
  const problem = `would have more than ${limit} characters after this edit. The file was left alone.`
  return new ShadowFileError('EFBIG', path, problem)
}

export function isContainer(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !(value instanceof Digits)
}

/** As with JSON.stringify, `toJSON` is used and an undefined property is left out. Any other loss is refused. */
export class Wanted {
  readonly value: Json
  readonly #wideKeys = new Map<object, string[]>()
  /** The containers around the value that is being checked, and the key that leads on from each. */
  readonly #ancestors: object[] = []
  readonly #trail: Key[] = []
  /** The text will be at least this long. */
  #length = 0

  constructor(
    readonly document: Document,
    readonly numbers: Numbers,
    given: unknown,
    readonly limit: number,
  ) {
    this.value = this.#check(given, '', 0)
    numbers.assignDigits()
  }

  readonly keysOf = (object: object): string[] =>
    (this.#wideKeys.size > 0 && this.#wideKeys.get(object)) || Object.keys(object)

  #check(raw: unknown, key: Key, depth: number): Json {
    if (depth > 0) this.#trail[depth - 1] = key
    const value = typeof raw === 'object' && raw !== null ? this.#converted(raw, key, depth) : raw
    this.#length += typeof value === 'string' ? value.length + 2 : 2
    if (this.#length > this.limit) throw tooLarge(this.document.path, this.limit)

    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
    const number =
      typeof value === 'number' ? this.numbers.add(value, this.#ancestors, this.#trail, depth) : undefined
    if (number !== undefined) return number
    if (typeof value !== 'object' || !isPlain(value))
      this.#refuse('something that JSON can hold', value, depth)

    for (let above = 0; above < depth; above++)
      if (this.#ancestors[above] === value) this.#refuse('free of cycles', value, depth)
    if (depth === MAX_DEPTH) this.#refuse(`at most ${MAX_DEPTH} levels deep`, value, depth)
    this.#ancestors[depth] = value

    const result = Array.isArray(value) ? this.#array(value, depth + 1) : this.#object(value, depth + 1)
    if (result !== value) this.document.originals.set(result, value)
    return result
  }

  #converted(raw: object, key: Key, depth: number): unknown {
    const { toJSON } = raw as { toJSON?: unknown }
    if (typeof toJSON !== 'function') return raw
    if (types.isDate(raw) && Number.isNaN(raw.getTime())) this.#refuse('a valid date', raw, depth)

    // It is the caller's code, and may read numbers as the callback does.
    this.numbers.isRecording = true
    const value = toJSON.call(raw, String(key))
    this.numbers.isRecording = false
    return value
  }

  #array(array: unknown[], depth: number): Json[] {
    let copy: unknown[] | undefined
    for (let index = 0; index < array.length; index++) {
      const item = array[index]
      const checked = this.#check(item, index, depth)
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
      const checked = item === undefined ? undefined : this.#check(item, key, depth)
      if (!copy && (checked !== item || item === undefined)) copy = copyOf(object, keys.slice(0, index))
      if (checked === undefined) continue
      this.#length += key.length + 3
      if (copy) copy[key] = checked
    }

    if (!copy && keys.length > MANY_KEYS) this.#wideKeys.set(object, keys)
    return copy ?? object
  }

  #refuse(expected: string, value: unknown, depth: number): never {
    const place = this.#trail.slice(0, Math.min(depth, 20)).map((key) => `[${JSON.stringify(key)}]`)
    const what = depth > 0 ? `the value at ${place.join('')}` : 'the value'
    // The content of an object may be a secret, so the message shows only its kind.
    const kind = { [inspect.custom]: () => Object.prototype.toString.call(value) }
    throw invalid(
      this.document.path,
      what,
      expected,
      isContainer(value) && !types.isDate(value) ? kind : value,
    )
  }
}

function isPlain(value: object): boolean {
  return Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]'
}

/** The copy has no prototype, so that `__proto__` is a key like any other. */
function copyOf(object: JsonObject, keys: string[]): JsonObject {
  const copy = Object.create(null)
  for (const key of keys) copy[key] = object[key]
  return copy
}
