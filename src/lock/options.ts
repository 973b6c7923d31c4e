import { BOOLEAN, checkOptions, DURATION, oneOf, type Rules, SIGNAL } from '../sys/arguments.js'

export interface LockOptions {
  /** How long to wait, in milliseconds. 0 tries once; `Infinity` waits for ever. Default 30 000. */
  timeout?: number | undefined
  /** Ends the wait. It has no effect on a lock that is already held. */
  signal?: AbortSignal | undefined
  /** How old the heartbeat may get before a process elsewhere takes the lock, in milliseconds. Default 15 000. */
  stale?: number | undefined
  /** `'lease'` is proper-lockfile's directory, for a lock shared with programs that use it. Default `'pid'`. */
  kind?: 'pid' | 'lease' | undefined
  /** Creates the lock's missing parent directories. */
  mkdir?: boolean | undefined
  /** With `false`, the call waits for the lock even inside a callback that holds it. Default `true`. */
  reentrant?: boolean | undefined
}

export interface LockSettings extends LockOptions {
  timeout: number
  stale: number
  kind: 'pid' | 'lease'
  /** The file that a writer takes this lock for. */
  file?: string
  /** See `LockRecord.wrapper`. */
  wrapper?: boolean
}

export const DEFAULT_STALE = 15_000

export const LOCK_RULES: Rules = {
  timeout: DURATION,
  signal: SIGNAL,
  stale: ['a positive number of milliseconds', (value) => Number.isFinite(value) && value > 0],
  kind: oneOf('pid', 'lease'),
  mkdir: BOOLEAN,
  reentrant: BOOLEAN,
}

export function lockSettings(
  path: string,
  options: LockOptions | undefined,
  rules = LOCK_RULES,
): LockSettings {
  const {
    timeout = 30_000,
    stale = DEFAULT_STALE,
    kind = 'pid',
    ...rest
  } = checkOptions(path, options, rules)
  return { ...rest, timeout, stale, kind }
}
