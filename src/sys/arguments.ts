// Refusing bad arguments and options.

import { inspect } from 'node:util'
import { ownError, withCallers } from './task.js'

/** What an option must be, in words, and the test for it. */
type Rule = readonly [expected: string, accepts: (value: never) => boolean]
export type Rules = Readonly<Record<string, Rule>>

export const BOOLEAN: Rule = ['true or false', (value) => typeof value === 'boolean']
export const FUNCTION: Rule = ['a function', (value) => typeof value === 'function']
export const SIGNAL: Rule = ['an AbortSignal', (value: AbortSignal) => typeof value?.aborted === 'boolean']
export const DURATION: Rule = ['0 or more milliseconds', (value) => typeof value === 'number' && value >= 0]
export const SIZE: Rule = ['a positive whole number', (value) => Number.isSafeInteger(value) && value > 0]

export function has(value: unknown, method: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown> | undefined)?.[method] === 'function'
}

export function oneOf(...values: string[]): Rule {
  return [`one of '${values.join("', '")}'`, (value) => values.includes(value)]
}

export function invalid(path: string, what: string, expected: string, value: unknown): TypeError {
  const given = inspect(value, { depth: 0, maxArrayLength: 3, maxStringLength: 40, breakLength: Infinity })
  const error = new TypeError(`'${path}': ${what} must be ${expected}, not ${given}`)
  return withCallers(ownError(Object.assign(error, { code: 'ERR_INVALID_ARG_VALUE' })))
}

export function checkCallback(path: string, callback: unknown): void {
  if (typeof callback !== 'function') throw invalid(path, 'the callback', 'a function', callback)
}

/** Returns the options that are set. An unknown name is refused: a misspelt `lock` must not run unlocked. */
export function checkOptions<T extends object>(
  path: string,
  options: T | undefined,
  rules: Rules,
): Partial<T> {
  const set: Record<string, unknown> = {}
  if (options === undefined || options === null) return {}
  if (typeof options !== 'object') throw invalid(path, 'the options', 'an object', options)
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined
    if (!rule) throw invalid(path, "an option's name", oneOf(...Object.keys(rules))[0], name)
    if (!rule[1](value as never)) throw invalid(path, `option '${name}'`, rule[0], value)
    set[name] = value
  }
  return set as Partial<T>
}
