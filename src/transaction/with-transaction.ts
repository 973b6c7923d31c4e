import { Callback, nestable } from '../order/nesting.js'
import { enclosing, runIn, Scope } from '../order/scope.js'
import { inTurn } from '../order/turns.js'
import { abortable } from '../sys/abort.js'
import { afterChange, ShadowFileError } from '../sys/errors.js'
import type { FilePath } from '../sys/paths.js'
import { finishing, forEach, orUndo, quietly, runAsync, type Task, together, waitFor } from '../sys/task.js'
import { checkCallback, checkOptions, invalid } from '../sys/validate.js'
import { request } from '../write/options.js'
import { locate, type Target } from '../write/target.js'
import { announce, diagnose } from '../write/write.js'
import { Calls } from './calls.js'
import { commitAll } from './commit.js'
import { LockedFiles } from './locked-files.js'
import { Member } from './member.js'
import { inheritedFrom, TRANSACTION_RULES, type TransactionOptions } from './options.js'
import { createTransaction, type Transaction } from './transaction.js'

export type { TransactionOptions }

/** Inside it, a plain locked call on one of the files would wait for the transaction's own lock. */
class TransactionScope extends Scope {
  readonly #paths: Set<string | undefined>

  constructor(targets: Target[]) {
    super()
    this.#paths = new Set(targets.flatMap(({ path, lockPath }) => [path, lockPath]))
  }

  override holds(path: string): boolean {
    return this.#paths.has(path)
  }

  override admit(path: string): void {
    if (!this.#paths.has(path)) return
    throw new ShadowFileError(
      'EDEADLK',
      path,
      'belongs to the transaction that this call is inside. Make the call on `tx`.',
    )
  }
}

/**
 * Changes several files, all or not at all, even across a crash or a power cut. It holds their locks while
 * `callback` runs, and resolves to its value. A file that the callback does not change stays as it is.
 * @throws The callback's own error or that of a call on `tx`, ELOCKED, ECONFLICT, ECOMPROMISED, and EINVAL if
 * two paths lead to one file. Unless the error has `committed: true`, no file has changed.
 * @example
 * await withTransaction(['stock.csv', 'config.json'], async (tx) => {
 *   await tx.writeFile('stock.csv', 'plums,12\n', { flag: 'a' })
 *   await tx.updateJson('config.json', (config) => { config.port++ })
 * })
 */
export function withTransaction<T>(
  paths: readonly FilePath[],
  callback: (tx: Transaction) => T | PromiseLike<T>,
  options?: TransactionOptions,
): Promise<T> {
  return nestable(() => runAsync(transact(paths, callback, options)))
}

function* transact<T>(
  paths: readonly FilePath[],
  callback: (tx: Transaction) => T | PromiseLike<T>,
  given: TransactionOptions | undefined,
): Task<T> {
  if (!Array.isArray(paths)) throw invalid(String(paths), 'the paths', 'an array', paths)
  const name = String(paths[0] ?? 'withTransaction')
  checkCallback(name, callback)

  const options = checkOptions(name, given, TRANSACTION_RULES)
  const requests = paths.map((path) => request(path, { lock: true, detectConflict: true, ...options }))
  const targets = yield* together(...requests.map((each) => locate(each)))

  yield* waitForEnclosingEdits(targets)
  const files = yield* LockedFiles.take(targets)
  const members = targets.map((target) => new Member(target, files.contextOf(target)))
  const discard = (): Task => forEach(members, (member) => quietly(member.discard()))

  function* work(): Task<T> {
    try {
      const value = yield* runIn(
        [new TransactionScope(targets)],
        waitFor(() => runCallback(callback, members, options)),
      )
      yield* commit(members, files)
      return value
    } catch (error) {
      throw yield* diagnose(error, files.locks)
    }
  }

  const value = yield* orUndo(finishing(work(), discard), () => files.release())
  yield* afterChange(files.release())
  return value
}

/** From inside the callback of an edit, a turn at each file tells whether that edit is waiting for us. */
function* waitForEnclosingEdits(targets: Target[]): Task {
  if (!enclosing().some((scope) => scope instanceof Callback)) return

  for (const target of targets) yield* waitFor(() => inTurn({ target, isEdit: true }, function* () {}))
}

async function runCallback<T>(
  callback: (tx: Transaction) => T | PromiseLike<T>,
  members: Member[],
  options: TransactionOptions,
): Promise<T> {
  const calls = new Calls(options.signal)
  const tx = createTransaction({
    members: new Map(members.map((member) => [member.target.path, member])),
    calls,
    inherited: inheritedFrom(options),
  })

  let value: T
  try {
    value = await abortable(Promise.resolve(callback(tx)), options.signal)
  } catch (error) {
    await calls.abandon(error)
    throw error
  }

  await calls.end()
  return value
}

function* commit(members: Member[], files: LockedFiles): Task {
  const changesOf = (some: Member[]) => some.flatMap(({ change }) => change ?? [])
  const changes = changesOf(members.filter(({ isChanged }) => isChanged))

  // What was written may rest on what was only read, so those files must not have changed either.
  yield* commitAll(changes, changesOf(members.filter(({ isChanged }) => !isChanged)))

  const shadows = changes.flatMap(({ shadow }) => shadow ?? [])
  const onCommit = members[0]?.target.settings.onCommit
  if (onCommit) yield* announce(onCommit, shadows, files.shares)
}
