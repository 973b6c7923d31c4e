// Which options belong to a transaction, and which to a call in it.

import { invalid, type Rules, SIGNAL } from '../sys/validate.js'
import { WRITE_RULES, type WriteOptions } from '../write/options.js'
import type { Calls } from './calls.js'

/** The write options that apply to all files. `detectConflict` is on by default, and the lock cannot be turned off. */
export interface TransactionOptions extends Omit<WriteOptions, 'flag' | 'encoding' | 'replace' | 'lock'> {
  lock?: Exclude<WriteOptions['lock'], false>
}

const { flag: _flag, encoding: _encoding, replace: _replace, ...SHARED_RULES } = WRITE_RULES
/** @internal */
export const TRANSACTION_RULES: Rules = {
  ...SHARED_RULES,
  lock: ['true or lock options', (value) => value === true || (value !== null && typeof value === 'object')],
}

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
export type PerCall<Options> = Omit<Options, (typeof NOT_PER_CALL)[number]>

/** @internal The defaults for each call. */
export function inheritedFrom(options: TransactionOptions): WriteOptions {
  const { durability, mkdir, force, mode, chown, skipIfUnchanged } = options
  return withoutUndefined({ durability, mkdir, force, mode, chown, skipIfUnchanged })
}

/** @internal What is wrong in other ways is left for the call's own check. */
export function optionsForCall<T extends object>(
  path: string,
  given: T | undefined,
  inherited: WriteOptions,
  calls: Calls,
): T {
  if (given !== undefined && typeof given !== 'object') return given
  const own: WriteOptions = withoutUndefined(given ?? {})

  const misplaced = NOT_PER_CALL.find((name) => name in own)
  if (misplaced)
    throw invalid(path, "an option's name", 'one that a single call in a transaction can have', misplaced)

  const [, isSignal] = SIGNAL
  if (own.signal === undefined || isSignal(own.signal as never)) own.signal = calls.signalFor(own.signal)

  return { ...inherited, ...own } as T
}

function withoutUndefined(options: object): WriteOptions {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}
