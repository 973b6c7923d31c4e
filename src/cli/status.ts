import { describeTransaction, type UnfinishedTransaction } from '../journal/recover.js'
import { DEFAULT_STALE } from '../lock/options.js'
import { describeOwner } from '../lock/record.js'
import { inspect, inspectLock, type LockStatus } from '../locks.js'
import { unless } from '../sys/errors.js'
import { defaultLockPath } from '../sys/names.js'
import { absolutePath, realPath } from '../sys/paths.js'
import { runAsync } from '../sys/task.js'
import { parse } from './command.js'

export const help = `Usage: shadowfile status [--json] LOCKFILE

Says whether the lock is free, held or stale, by whom and since when.
Exits 0 only when it is held. For FILE.lock it also shows an unfinished
transaction on FILE, and says if that is stuck. While there is one, FILE
itself can be given instead.

Example:
  shadowfile status --json /tmp/sync.pid | jq .owner.pid
`

export async function run(args: string[]): Promise<number> {
  const { flags, file } = parse(args, { json: { type: 'boolean' } }, 'never')
  const status = await statusOf(file)
  const { state, transaction } = status

  const owner = describeOwner(status.owner)
  const texts = { free: 'free', held: `held by ${owner}`, stale: `stale, left by ${owner}` }
  console.log(flags.json ? JSON.stringify(status) : texts[state])
  if (transaction && !flags.json) console.log(describe(transaction, state === 'held'))

  return state === 'held' ? 0 : 1
}

/** A file that is part of a transaction is no lock, so its own is meant. */
async function statusOf(name: string): Promise<LockStatus> {
  const real = await runAsync(realPath(absolutePath(name)))
  const transaction = await runAsync(describeTransaction(real))
  if (!transaction) return inspectLock(name)

  const status = await runAsync(unless(['ENOTLOCK'], inspect(defaultLockPath(real), DEFAULT_STALE)))
  return { state: 'free', ...status, transaction }
}

function describe({ committed, files, journal, stuck }: UnfinishedTransaction, isHeld: boolean): string {
  const list = files.map((file) => `\n  ${file}`).join('')
  const advice = `Bring back what is missing, or put the files right yourself and then remove '${journal}'.`
  if (stuck) return `unfinished transaction; it is stuck, because ${stuck}:${list}\n${advice}`

  const fate = `; the next locked call or \`shadowfile clean\` will ${committed ? 'complete' : 'drop'} it`
  return `unfinished transaction${isHeld ? '' : fate}:${list}`
}
