// The `tx` of `withTransaction`: its calls, their options, and waiting for those that nobody awaits.

import {
  jsonFrom,
  jsonUpdate,
  type Parsed,
  type ReadJsonOptions,
  type UpdateJsonOptions,
} from '../json/json.js'
import type { SchemaOption } from '../json/schema.js'
import { inCallOrder } from '../order/call-order.js'
import { Turn } from '../order/queue.js'
import { type Call, watched } from '../order/scope.js'
import { BOOLEAN, checkOptions, invalid, SIGNAL } from '../sys/arguments.js'
import { setImmediate } from '../sys/clock.js'
import { explaining, ShadowFileError } from '../sys/errors.js'
import { absolutePath, type FilePath, realPath } from '../sys/paths.js'
import { abortable, onAbort, runAsync, type Task } from '../sys/task.js'
import { openingSeveral } from '../sys/wait.js'
import type { RewriteOptions } from '../text/options.js'
import { type ReadTextOptions, textFrom } from '../text/read.js'
import { type Replacement, rewriteLinesEdit } from '../text/rewrite.js'
import { jobOf, textUpdate, type UpdateOptions } from '../text/update.js'
import { request, type WriteOptions } from '../write/options.js'
import type { Job } from '../write/write.js'
import { consuming, type Source, writerOf } from '../write/write-file.js'
import type { Member } from './member.js'

/** The options that only the transaction as a whole can have, or that make no sense in one. */
const NOT_PER_CALL = [
  'lock',
  'durability',
  'mkdir',
  'backup',
  'detectConflict',
  'onCommit',
  'replace',
  'coalesce',
] as const
type PerCall<Options> = Omit<Options, (typeof NOT_PER_CALL)[number]>

/**
 * What the callback of `withTransaction` works with. Each call sees the work of the earlier ones, and nobody
 * else sees any of it before the commit. All throw as the plain functions do, with EINVAL for a file that was
 * not named, and ECLOSED once the callback has ended.
 */
export interface Transaction {
  readText(path: FilePath, options?: ReadTextOptions): Promise<string>
  readJson<T = Parsed, Input = T>(path: FilePath, options?: ReadJsonOptions<T, Input>): Promise<T>
  writeFile(path: FilePath, data: Source, options?: PerCall<WriteOptions> | BufferEncoding): Promise<void>
  updateText(
    path: FilePath,
    callback: (text: string) => string | PromiseLike<string>,
    options?: PerCall<UpdateOptions<string>>,
  ): Promise<void>
  updateJson<T = Parsed>(
    path: FilePath,
    callback: (value: T) => unknown,
    options?: PerCall<UpdateJsonOptions<NoInfer<T>>> & SchemaOption<T>,
  ): Promise<void>
  rewriteLines(
    path: FilePath,
    callback: (line: string, index: number) => Replacement | PromiseLike<Replacement>,
    options?: PerCall<RewriteOptions>,
  ): Promise<void>
  /** A file that is not there is no error. For a symlink, it removes the file that the link leads to. */
  remove(path: FilePath, options?: Pick<WriteOptions, 'force'>): Promise<void>
}

/** Runs the callback, and waits for every call that it has made on `tx`. */
export async function runCallback<T>(
  callback: (tx: Transaction) => T | PromiseLike<T>,
  members: Member[],
  options: WriteOptions,
): Promise<T> {
  const calls = new Calls(members, options)

  let value: T
  try {
    value = await abortable(Promise.resolve(callback(createTransaction(calls, options))), options.signal)
  } catch (error) {
    await calls.abandon(error)
    throw error
  }

  await calls.end()
  return value
}

function createTransaction(calls: Calls, { force }: WriteOptions): Transaction {
  function read<T>(file: FilePath, from: (path: string, source: string | undefined) => Task<T>): Promise<T> {
    return calls.make('read', file, (call) =>
      calls.inTurn(absolutePath(file), call, function* (member) {
        return yield* openingSeveral(from(member.target.path, yield* member.source()))
      }),
    )
  }

  function write<T extends object>(
    file: FilePath,
    given: T | undefined,
    describe: (options: T) => Job,
    data?: Source,
  ): Promise<void> {
    return calls.make('change', file, (call) =>
      consuming(data, () => {
        const { path, settings, writer } = describe(calls.optionsFor(String(file), given))
        return calls.inTurn(path, call, (member, turn) => member.write(settings, writer, turn))
      }),
    )
  }

  return {
    readText: (file, options) => read(file, (path, source) => textFrom(path, source, options)),
    readJson: (file, options) => read(file, (path, source) => jsonFrom(path, source, options)),
    updateText: (file, callback, given) =>
      write(file, given, (options) => jobOf(textUpdate(file, callback, options))),
    updateJson: (file, callback, given) =>
      write(file, given, (options) => jobOf(jsonUpdate(file, callback, options))),
    rewriteLines: (file, callback, given) =>
      write(file, given, (options) => rewriteLinesEdit(file, callback, options)),

    writeFile(file, data, given) {
      const describe = (options: WriteOptions): Job => {
        const asked = request(file, options)
        return { ...asked, writer: writerOf(asked.path, data) }
      }
      return write(file, typeof given === 'string' ? { encoding: given } : given, describe, data)
    },

    remove: (file, given) =>
      calls.make('change', file, (call) => {
        const path = absolutePath(file)
        const options = checkOptions(path, given, { force: BOOLEAN })
        return calls.inTurn(path, call, (member) => member.remove(options.force ?? force))
      }),
  }
}

let transactions = 0

/** The calls made on a transaction, whether or not they are awaited. */
class Calls {
  readonly #id = transactions++
  readonly #members: Map<string, Member>
  readonly #options: WriteOptions
  readonly #running = new Set<Promise<unknown>>()
  readonly #failures: { error: unknown; counts(): boolean }[] = []
  readonly #shared = new AbortController()
  readonly #stopListening: (() => void)[] = []
  #state: 'in callback' | 'ending' | 'closed' = 'in callback'

  constructor(members: Member[], options: WriteOptions) {
    this.#members = new Map(members.map((member) => [member.target.path, member]))
    this.#options = options
    this.#follow(options.signal, this.#shared)
  }

  /** A failed change always fails the transaction. A failed read does unless the callback got the error. */
  make<T>(kind: 'change' | 'read', file: FilePath, start: (call: Call) => Promise<T>): Promise<T> {
    const problem =
      'cannot be reached through a transaction whose callback has ended. Use `tx` only inside it.'
    if (this.#state === 'closed') return Promise.reject(new ShadowFileError('ECLOSED', String(file), problem))

    const result = watched((call) => {
      const noteFailure = (error: unknown): void => {
        const isLate = this.#state !== 'in callback'
        this.#failures.push({ error, counts: () => kind === 'change' || isLate || !call.isHandled })
      }

      const work = (async () => start(call))()
      const running: Promise<unknown> = work.catch(noteFailure).then(() => this.#running.delete(running))
      this.#running.add(running)
      return work
    })

    // The transaction reports the failure, so it is no unhandled rejection.
    Promise.prototype.then.call(result, undefined, () => {})
    return result
  }

  /** Calls for one file take turns, and those for different files overlap. */
  async inTurn<T>(path: string, call: Call, work: (member: Member, turn: Turn) => Task<T>): Promise<T> {
    const { real } = await runAsync(inCallOrder(path, 'member', () => lookUp(path)))
    const member = this.#members.get(real)
    if (!member)
      throw new ShadowFileError(
        'EINVAL',
        path,
        'is not one of the files that were named for this transaction.',
      )

    const turn = new Turn({ key: `transaction ${this.#id} ${real}`, signal: this.#shared.signal, call })
    return await turn.run(work(member, turn))
  }

  /** Adds the transaction's defaults and its signal. Other mistakes are left for the call's own check. */
  optionsFor<T extends object>(path: string, given: T | undefined): T {
    if (given !== undefined && typeof given !== 'object') return given
    const own: WriteOptions = withoutUndefined(given ?? {})

    const misplaced = NOT_PER_CALL.find((name) => name in own)
    if (misplaced)
      throw invalid(path, "an option's name", 'one that a single call in a transaction can have', misplaced)

    // A transaction that fails waits for its calls, so its abort must reach them.
    const [, isSignal] = SIGNAL
    if (isSignal(own.signal as never)) {
      const either = new AbortController()
      this.#follow(this.#shared.signal, either)
      this.#follow(own.signal, either)
      own.signal = either.signal
    }

    const { durability, mkdir, force, mode, chown, skipIfUnchanged } = this.#options
    const { signal } = this.#shared
    return withoutUndefined({ durability, mkdir, force, mode, chown, skipIfUnchanged, signal, ...own }) as T
  }

  /** Waits for the calls under way and those that follow on from them. Throws if any failure counts. */
  async end(): Promise<void> {
    this.#state = 'ending'

    while (this.#running.size > 0) {
      await Promise.all(this.#running)
      // However deep in async functions a call was awaited, the next one has been made by then.
      await new Promise((resolve) => setImmediate(resolve))
    }
    this.#close()

    const failure = this.#failures.find(({ counts }) => counts())
    if (failure) throw failure.error
  }

  /** Admits no more calls, and aborts those under way. */
  async abandon(reason: unknown): Promise<void> {
    this.#shared.abort(reason)
    this.#close()
    await Promise.all(this.#running)
  }

  #follow(signal: AbortSignal | undefined, follower: AbortController): void {
    this.#stopListening.push(onAbort(signal, () => follower.abort(signal?.reason)))
  }

  #close(): void {
    this.#state = 'closed'
    for (const stop of this.#stopListening) stop()
  }
}

function withoutUndefined(options: object): object {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}

function* lookUp(path: string): Task<{ real: string }> {
  const real = yield* explaining('look up', path, realPath(path))
  return { real }
}
