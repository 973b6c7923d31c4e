import type { Readable, Writable } from 'node:stream'
import { checkCallback, checkOptions, invalid } from '../sys/validate.js'
import { WRITE_RULES, type WriteOptions } from '../write/options.js'
import { Files, type Mode } from './files.js'
import type { InputSource } from './input.js'
import type { OutputTarget } from './output.js'

// biome-ignore lint/suspicious/noExplicitAny: the only type that every parameter type accepts
type Anything = any

/** What the function gets. */
type Inner<Modes extends readonly Mode[]> = [
  ...{ [K in keyof Modes]: Modes[K] extends 'r' ? Readable : Modes[K] extends null ? Anything : Writable },
  ...Anything[],
]

/** What its callers pass. */
type Outer<Modes extends readonly Mode[], Args extends unknown[]> = {
  [K in keyof Args]: K extends keyof Modes
    ? Modes[K] extends null
      ? Args[K]
      : (Modes[K] extends 'r' ? InputSource : OutputTarget) | Extract<Args[K], undefined>
    : Args[K]
}

type Result<R> = 0 extends 1 & R
  ? Promise<R>
  : [R] extends [never]
    ? Promise<never>
    : [R] extends [AsyncGenerator<infer Y, infer T, infer N> | Generator<infer Y, infer T, infer N>]
      ? AsyncGenerator<Y, T, N>
      : Promise<Awaited<R>>

type Wrapped<Modes extends readonly Mode[], F extends (...args: Anything) => unknown> = (
  this: ThisParameterType<F>,
  ...args: Outer<Modes, Parameters<F>>
) => Result<ReturnType<F>>

const MODES: unknown[] = ['r', 'w', 'a', 'sw', 'sa', null]
const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1)

/**
 * Lets a function that is written against streams take names as well. `modes` go by argument position;
 * without them the first argument is read. `options` are for the shadowed outputs, which are committed
 * when the function succeeds. A generator succeeds by running to its end.
 * @throws From the returned function: EINVAL if a plain output is also an input, or what opening a file does.
 * @example
 * const compress = fileOrName(['r', 'sw'], (input, output) => pipeline(input, createGzip(), output))
 * await compress('data.txt', 'data.txt.gz')
 */
export function fileOrName<F extends (this: Anything, ...args: Inner<['r']>) => unknown>(
  fn: F,
): Wrapped<['r'], F>
export function fileOrName<
  const Modes extends readonly Mode[],
  F extends (this: Anything, ...args: Inner<Modes>) => unknown,
>(modes: Modes, fn: F, options?: WriteOptions): Wrapped<Modes, F>
export function fileOrName(first: unknown, second?: unknown, given?: WriteOptions): unknown {
  const [modes, fn] = (typeof first === 'function' ? [['r'], first] : [first ?? ['r'], second]) as [
    Mode[],
    (...args: unknown[]) => Anything,
  ]
  if (!Array.isArray(modes) || !modes.every((mode) => MODES.includes(mode)))
    throw invalid('fileOrName', 'the modes', "an array of 'r', 'w', 'a', 'sw', 'sa' and null", modes)
  checkCallback('fileOrName', fn)
  const options = checkOptions('fileOrName', given, WRITE_RULES)

  async function* iterate(this: unknown, ...args: unknown[]): AsyncGenerator<unknown, unknown> {
    const files = await Files.open(modes, args, options)
    try {
      const generator = fn.apply(this, files.args)
      // Not `yield*`: a generator that catches its consumer's error and returns has still been stopped early.
      try {
        let next = await generator.next()
        while (!next.done) next = await generator.next(yield next.value)
        await files.commit()
        return next.value
      } finally {
        await generator.return(undefined)
      }
    } finally {
      await files.abandon()
    }
  }
  async function call(this: unknown, ...args: unknown[]): Promise<unknown> {
    const files = await Files.open(modes, args, options)
    try {
      const value = await fn.apply(this, files.args)
      // It has not run yet, so a commit now would publish an empty file.
      if (tagOf(value).endsWith('Generator'))
        throw invalid('fileOrName', 'a function that returns a generator', 'an `async function*` itself', fn)
      await files.commit()
      return value
    } finally {
      await files.abandon()
    }
  }
  const wrapper = tagOf(fn).endsWith('GeneratorFunction') ? iterate : call
  return Object.defineProperties(wrapper, { name: { value: fn.name }, length: { value: fn.length } })
}
