import type { Parsed } from '../json/parse.js'
import { jsonFrom } from '../json/read-json.js'
import { jsonUpdate, type UpdateJsonOptions } from '../json/update-json.js'
import { inCallOrder } from '../order/call-order.js'
import { inTurn, type Lines, type Turn } from '../order/turns.js'
import { throwIfAborted } from '../sys/abort.js'
import { explaining, ShadowFileError } from '../sys/errors.js'
import { absolutePath, type FilePath, realPath } from '../sys/paths.js'
import { runAsync, type Task } from '../sys/task.js'
import { BOOLEAN, checkOptions } from '../sys/validate.js'
import { openingSeveral } from '../sys/wait.js'
import type { RewriteOptions } from '../text/line-reader.js'
import { type ReadOptions, textFrom } from '../text/read.js'
import { type Replacement, rewriteLinesEdit } from '../text/rewrite.js'
import { type UpdateOptions, Updates } from '../text/update.js'
import { textUpdate } from '../text/update-text.js'
import { type Request, request, WRITE_RULES, type WriteOptions } from '../write/options.js'
import type { Writer } from '../write/write.js'
import { consuming, type Source, writerOf } from '../write/write-file.js'
import type { Calls } from './calls.js'
import type { Member } from './member.js'
import { optionsForCall, type PerCall } from './options.js'

/**
 * What the callback of `withTransaction` works with. Each call sees the work of the earlier ones, and nobody
 * else sees any of it before the commit. All throw as the plain functions do, with EINVAL for a file that was
 * not named, and ECLOSED once the callback has ended.
 */
export interface Transaction {
  readText(path: FilePath, options?: ReadOptions<string>): Promise<string>
  readJson<T = Parsed>(path: FilePath, options?: ReadOptions<NoInfer<T>>): Promise<T>
  writeFile(path: FilePath, data: Source, options?: PerCall<WriteOptions> | BufferEncoding): Promise<void>
  updateText(
    path: FilePath,
    callback: (text: string) => string | PromiseLike<string>,
    options?: PerCall<UpdateOptions<string>>,
  ): Promise<void>
  updateJson<T = Parsed>(
    path: FilePath,
    callback: (value: T) => unknown,
    options?: PerCall<UpdateJsonOptions<NoInfer<T>>>,
  ): Promise<void>
  rewriteLines(
    path: FilePath,
    callback: (line: string, index: number) => Replacement | PromiseLike<Replacement>,
    options?: PerCall<RewriteOptions>,
  ): Promise<void>
  /** A file that is not there is no error. For a symlink, it removes the file that the link leads to. */
  remove(path: FilePath, options?: Pick<WriteOptions, 'force'>): Promise<void>
}

interface Parts {
  /** By real path. */
  members: Map<string, Member>
  calls: Calls
  /** The defaults for each call. */
  inherited: WriteOptions
}

/** @internal */
export function createTransaction({ members, calls, inherited }: Parts): Transaction {
  const lines: Lines = new Map()

  function call<T>(kind: 'change' | 'read', file: FilePath, work: () => Promise<T>): Promise<T> {
    if (calls.isOpen) return calls.track(kind, (async () => work())())

    const problem =
      'cannot be reached through a transaction whose callback has ended. Use `tx` only inside it.'
    return Promise.reject(new ShadowFileError('ECLOSED', String(file), problem))
  }

  /** Calls for one file take turns, and those for different files overlap. */
  async function onMember<T>(path: string, work: (member: Member, turn: Turn) => Task<T>): Promise<T> {
    const { real } = await runAsync(inCallOrder(path, 'member', () => lookUp(path)))
    const member = members.get(real)
    if (!member)
      throw new ShadowFileError(
        'EINVAL',
        path,
        'is not one of the files that were named for this transaction.',
      )

    return inTurn({ target: { ...member.target, lockPath: undefined }, lines }, (turn) => {
      throwIfAborted(calls.signalFor())
      return work(member, turn)
    })
  }

  function read<T>(file: FilePath, from: (path: string, source: string | undefined) => Task<T>): Promise<T> {
    return call('read', file, () =>
      onMember(absolutePath(file), function* (member) {
        const source = yield* member.source()
        return yield* openingSeveral(from(member.target.path, source))
      }),
    )
  }

  function write({ path, settings }: Request, writer: Writer): Promise<void> {
    return onMember(path, (member, turn) => member.write(settings, writer, turn))
  }

  const perCall = <T extends object>(file: FilePath, given: T | undefined): T =>
    optionsForCall(String(file), given, inherited, calls)

  return {
    readText: (file, options) => read(file, (path, source) => textFrom(path, source, options)),
    readJson: (file, options) => read(file, (path, source) => jsonFrom(path, source, options)),

    writeFile: (file, data, options) =>
      call('change', file, () =>
        consuming(data, () => {
          const asked = request(
            file,
            perCall(file, typeof options === 'string' ? { encoding: options } : options),
            WRITE_RULES,
          )
          return write(asked, writerOf(asked.path, data))
        }),
      ),

    updateText: (file, callback, options) =>
      call('change', file, () => {
        const update = textUpdate(file, callback, perCall(file, options))
        return write(update, new Updates(update))
      }),

    updateJson: (file, callback, options) =>
      call('change', file, () => {
        const update = jsonUpdate(file, callback, perCall(file, options))
        return write(update, new Updates(update))
      }),

    rewriteLines: (file, callback, options) =>
      call('change', file, () => {
        const edit = rewriteLinesEdit(file, callback, perCall(file, options))
        return write(edit, edit.writer)
      }),

    remove: (file, options) =>
      call('change', file, () => {
        const path = absolutePath(file)
        const { force = inherited.force } = checkOptions(path, options, { force: BOOLEAN })
        return onMember(path, (member) => member.remove(force))
      }),
  }
}

function* lookUp(path: string): Task<{ real: string }> {
  const real = yield* explaining('look up', path, realPath(path))
  return { real }
}
