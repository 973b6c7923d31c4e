// fileOrName and openOutput. The files of one call are opened together, and committed or abandoned together.

import type { BigIntStats } from 'node:fs'
import type { Readable, Writable } from 'node:stream'
import { recoverUnlocked } from '../journal/recover.js'
import { checkCallback, checkOptions, invalid } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { fold } from '../sys/names.js'
import { absolutePath, type FilePath, isLocal, realPath } from '../sys/paths.js'
import { isSameFile } from '../sys/platform/files.js'
import { quietly, runAsync, type Task } from '../sys/task.js'
import { openTogether } from '../transaction/with-shadow-files.js'
import type { ShadowFile } from '../write/file.js'
import { type Request, request, WRITE_RULES, type WriteOptions } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import { type InputSource, input, type OpenInput } from './input.js'
import { canBeReplaced, isPath, type OpenOutput, type OutputTarget, output } from './output.js'

/** Plain write and append, and their shadowed forms. */
export type OutputMode = 'w' | 'a' | 'sw' | 'sa'
/** `null` leaves an argument alone. */
export type Mode = 'r' | OutputMode | null

export interface Output extends Writable {
  /** Flushes, and closes what was opened here. Resolves to a result only if a file was replaced through a shadow. */
  commit(): Promise<CommitResult | undefined>
  /** Discards a shadow, and closes what was opened here. Harmless after a commit. */
  discard(): Promise<void>
  [Symbol.asyncDispose](): Promise<void>
}

// biome-ignore lint/suspicious/noExplicitAny: the only type that every parameter type accepts
type Anything = any

/** The arguments of the wrapped function. */
type Inner<Modes extends readonly Mode[]> = [
  ...{ [K in keyof Modes]: Modes[K] extends 'r' ? Readable : Modes[K] extends null ? Anything : Writable },
  ...Anything[],
]

/** The arguments of the wrapper. */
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
    const files = await openFiles(modes, args, options)
    try {
      const generator = fn.apply(this, args)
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
    const files = await openFiles(modes, args, options)
    try {
      const value = await fn.apply(this, args)
      // The generator has not run yet, so a commit now would publish an empty file.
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

/**
 * Opens a name, or wraps a stream, as a Writable. A name is shadowed unless `mode` is `'w'` or `'a'`,
 * so disposing of the output without a `commit()` leaves the file as it was.
 * @throws As `ShadowFile.open` does, or a TypeError for what cannot be written.
 * @example
 * await using output = await openOutput(process.argv[3] ?? '-')
 * output.write('a,b\n')
 * await output.commit()
 */
export function openOutput(target: OutputTarget, options?: WriteOptions): Promise<Output>
export function openOutput(target: OutputTarget, mode: OutputMode, options?: WriteOptions): Promise<Output>
export async function openOutput(
  target: OutputTarget,
  second?: OutputMode | WriteOptions,
  third?: WriteOptions,
): Promise<Output> {
  const name = isPath(target) ? String(target) : 'output'
  const [mode, options] = typeof second === 'string' ? [second, third] : (['sw', second ?? third] as const)
  if (!/^s?[wa]$/.test(mode)) throw invalid(name, 'the mode', "one of 'w', 'a', 'sw', 'sa'", mode)

  const args: unknown[] = [target ?? null]
  const files = await openFiles([mode], args, checkOptions(name, options, WRITE_RULES))
  let committing: Promise<CommitResult | undefined> | undefined
  let discarded = false

  async function commit(): Promise<CommitResult | undefined> {
    if (discarded) throw new ShadowFileError('ECLOSED', name, 'cannot be committed: it is already discarded.')
    committing ??= files.commit().finally(files.abandon)
    return committing
  }
  async function discard(): Promise<void> {
    discarded = !committing
    await (committing?.catch(() => {}) ?? files.abandon())
  }
  return Object.assign(args[0] as Writable, { commit, discard, [Symbol.asyncDispose]: discard })
}

interface Files {
  /** Resolves to the result of the first shadowed output. */
  commit(): Promise<CommitResult | undefined>
  /** Harmless after a commit, and never throws. */
  abandon(): Promise<unknown>
}

/** Puts a stream in the place of each file in `args`. */
async function openFiles(modes: readonly Mode[], args: unknown[], options: WriteOptions): Promise<Files> {
  const positions = (...wanted: Mode[]): number[] =>
    modes.flatMap((mode, at) => (wanted.includes(mode) && args[at] !== undefined ? [at] : []))
  const inputNames = args.filter((_, at) => modes[at] === 'r').filter(isPath)
  const inputs: OpenInput[] = []
  const outputs: OpenOutput[] = []

  // Shadows come first, so that their locks are held before any input is read.
  const requests = new Map<number, Request>()
  for (const at of positions('sw', 'sa').filter((at) => isPath(args[at]))) {
    const asked = request(args[at] as FilePath, modes[at] === 'sa' ? { ...options, flag: 'a' } : options)
    if (!(await canBeReplaced(asked.path))) continue

    for (const input of positions('r')) await runAsync(recoverIfInput(asked, args[input]))
    requests.set(at, asked)
  }
  const shadows = await openTogether([...requests.values()])
  const shadow: ShadowFile | undefined = shadows[0]
  for (const at of requests.keys()) args[at] = shadows.shift()

  const closeInputs = (): Promise<unknown> =>
    Promise.all(inputs.map(({ stream }) => stream[Symbol.asyncDispose]()))
  const abandon = (): Promise<unknown> =>
    Promise.all([shadow?.[Symbol.asyncDispose](), closeInputs(), ...outputs.map((each) => each.abandon())])

  async function commit(): Promise<CommitResult | undefined> {
    // An output that was made from a failed input is incomplete, even if the function carried on.
    const failures = outputs.length > 0 ? inputs.map(({ failure }) => failure) : []
    await Promise.race([...failures, Promise.all(outputs.map((each) => each.finish()))])

    // On Windows the rename fails while the target is open.
    await closeInputs()
    return await shadow?.commit()
  }

  try {
    for (const at of positions('r')) {
      inputs.push(await input(args[at]))
      args[at] = inputs.at(-1)?.stream
    }
    for (const at of positions('w', 'a', 'sw', 'sa')) {
      outputs.push(
        await output(args[at], modes[at] === 'a' || modes[at] === 'sa', options.encoding ?? 'utf8'),
      )
      args[at] = outputs.at(-1)?.stream
    }

    for (const { plain } of outputs)
      if (plain) await refuseIfInput(plain.path, plain.stats, inputs, inputNames)
    for (const each of outputs) await each.begin?.()
    return { commit, abandon }
  } catch (error) {
    await abandon()
    throw error
  }
}

/** An output that is also an input builds on the present content, which an interrupted transaction may have left stale. */
function* recoverIfInput({ path, settings }: Request, source: unknown): Task {
  const real = yield* quietly(realPath(path))
  if (!real) return

  if (isPath(source)) {
    // Taking the lock recovers the file too.
    const isUnlockedInput = !settings.lock && real === (yield* quietly(realPath(absolutePath(source))))
    if (isUnlockedInput) yield* recoverUnlocked(real, settings.signal)
    return
  }

  const { fd, path: name } = Object(source === '-' ? process.stdin : source)
  const opened = (fd ?? name) === undefined ? undefined : yield* quietly(fs.statExactly(fd ?? String(name)))
  if (!isSameFile(opened, yield* quietly(fs.statExactly(real)))) return

  // An input that the caller has opened would go on reading the version that recovery replaces.
  const warnings = yield* recoverUnlocked(real, settings.signal)
  if (warnings.length === 0 || isSameFile(opened, yield* quietly(fs.statExactly(real)))) return

  const problem = 'was replaced by the recovery of a transaction after it was opened. Open it again.'
  throw new ShadowFileError('ECONFLICT', path, problem)
}

async function refuseIfInput(
  path: string,
  stats: BigIntStats,
  inputs: OpenInput[],
  names: FilePath[],
): Promise<void> {
  // FUSE and SMB can give each spelling of a name an inode number of its own.
  const hasAlikeName = names.some((name) => fold(absolutePath(name)) === fold(path))
  const mayBeRespelt = hasAlikeName && !(await runAsync(isLocal(path)))

  for (const { file } of inputs.filter(({ file }) => file !== undefined)) {
    const found = await runAsync(quietly(fs.statExactly(typeof file === 'number' ? file : String(file))))

    const isRespelt = mayBeRespelt && found?.size === stats.size && found.mtimeNs === stats.mtimeNs
    const problem = "is both an input and a plain output, which would destroy it. Use mode 'sw' or 'sa'."
    if (isRespelt || isSameFile(found, stats)) throw new ShadowFileError('EINVAL', path, problem)
  }
}
