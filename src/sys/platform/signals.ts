import { isWindows } from './system.js'

/** The signals by which people and supervisors end a process. Windows raises SIGHUP when its console closes. */
export const FATAL_SIGNALS: NodeJS.Signals[] = isWindows
  ? ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGBREAK']
  : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']

/** The signals that `shadowfile lock` passes on to its job. */
export const RELAYED_SIGNALS: NodeJS.Signals[] = isWindows
  ? FATAL_SIGNALS
  : [...FATAL_SIGNALS, 'SIGUSR1', 'SIGUSR2']

/** The signal to send to this process to end it as `signal` would. Windows cannot send all that it raises. */
export function sendable(signal: NodeJS.Signals): NodeJS.Signals {
  return isWindows && (signal === 'SIGHUP' || signal === 'SIGBREAK') ? 'SIGTERM' : signal
}

/** Node gives a listener a real signal's number. A mere `process.emit` has none, and ends nothing. */
export function isRealSignal(number: unknown): boolean {
  return typeof number === 'number' || 'deno' in process.versions || 'bun' in process.versions
}
