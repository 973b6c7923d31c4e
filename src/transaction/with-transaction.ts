import { type Call, nestable, runIn } from '../order/scope.js'
import { checkCallback, checkOptions, invalid, type Rules } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { runAsync, type Task, together, waitFor } from '../sys/task.js'
import { checkInTime, lockAndRecoverSeveral } from '../write/locked.js'
import { request, WRITE_RULES, type WriteOptions } from '../write/options.js'
import { locate } from '../write/target.js'
import { queueFor, Write } from '../write/write.js'
import { commitAll } from './commit.js'
import { Member } from './member.js'
import { runCallback, type Transaction } from './transaction.js'

/** The write options that apply to all files. `detectConflict` is on by default, and the lock cannot be turned off. */
export interface TransactionOptions extends Omit<WriteOptions, 'flag' | 'encoding' | 'replace' | 'lock'> {
  lock?: Exclude<WriteOptions['lock'], false>
}

const { flag: _flag, encoding: _encoding, replace: _replace, ...SHARED_RULES } = WRITE_RULES
const RULES: Rules = {
  ...SHARED_RULES,
  lock: ['true or lock options', (value) => value === true || (value !== null && typeof value === 'object')],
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
  return nestable((call) => runAsync(transact(paths, callback, options, call)))
}

function* transact<T>(
  paths: readonly FilePath[],
  callback: (tx: Transaction) => T | PromiseLike<T>,
  given: TransactionOptions | undefined,
  call: Call | undefined,
): Task<T> {
  if (!Array.isArray(paths)) throw invalid(String(paths), 'the paths', 'an array', paths)
  const name = String(paths[0] ?? 'withTransaction')
  checkCallback(name, callback)

  const options = checkOptions(name, given, RULES)
  const requests = paths.map((path) => request(path, { lock: true, detectConflict: true, ...options }))
  const targets = yield* together(...requests.map((each) => locate(each)))

  // From inside an edit, it must wait for that edit as a single write would.
  for (const target of call ? targets : []) {
    const turn = queueFor(target, { isEdit: true, call })
    yield* waitFor(() => turn.run(checkInTime(target, turn)))
  }

  const write = yield* Write.open(targets, lockAndRecoverSeveral)
  const members = targets.map((target) => new Member(target, write.contextOf(target)))
  const files = targets.map(({ path }) => ({ key: path, isHeld: true }))

  async function stage(): Promise<T> {
    try {
      return await runCallback(callback, members, options)
    } finally {
      for (const { shadow } of members) if (shadow) write.shadows.push(shadow)
    }
  }
  const value = yield* write.orDiscard(runIn(write.scope('transaction', files), waitFor(stage)))

  // What was written may depend on what was only read, so those files must not have changed either.
  const changes = (isChanged: boolean) =>
    members.flatMap((member) => (member.isChanged === isChanged && member.change) || [])
  yield* write.commit(commitAll(changes(true), changes(false)))
  return value
}
