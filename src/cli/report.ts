// All that the command prints, and its exit statuses.

import nodeFs from 'node:fs'
import { isatty } from 'node:tty'
import { clearInterval, setInterval } from '../sys/clock.js'
import { explain, isCommitted, messageOf } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import { hasCode } from '../sys/platform/codes.js'

/** 64 to 75 come from sysexits.h, and the higher ones from timeout(1) and the shell. */
export const EXIT = {
  refused: 1,
  usage: 64,
  file: 74,
  again: 75,
  outOfTime: 124,
  cannotRun: 126,
  notFound: 127,
}

export class Failure extends Error {
  readonly status: number

  constructor(status: number, message: string) {
    super(message)
    this.status = status
  }
}

/** Writes to stdout. A full disk is an error; a reader that has gone, as `head` does, is not. */
export async function print(output: string | Buffer): Promise<void> {
  if (process.stdout.listenerCount('error') === 0) process.stdout.on('error', () => {})

  const error = await new Promise((resolve) => process.stdout.write(output, resolve))
  if (error && !hasCode(error, 'EPIPE', 'ERR_STREAM_DESTROYED')) throw explain(error, 'write', 'stdout')
}

const CLEAR_LINE = '\r\x1b[K'
const PROGRESS_MS = 500
let isProgressShown = false

export function toStderr(text: string): void {
  try {
    nodeFs.writeFileSync(2, isProgressShown ? CLEAR_LINE + text : text)
  } catch {
    // A closed stderr must not change the outcome.
  }
  isProgressShown = false
}

/** Redraws `text()` in place while stderr is a terminal. Returns the function that stops it. */
export function showProgress(text: () => string): () => void {
  if (!isatty(2)) return () => {}
  let shown = ''

  const timer = setInterval(() => {
    const line = text().slice(0, (process.stderr.columns || 80) - 1)
    // Redrawing an unchanged line would erase a prompt that CMD has printed.
    if (line === shown) return

    toStderr(isProgressShown ? line : CLEAR_LINE + line)
    isProgressShown = true
    shown = line
  }, PROGRESS_MS).unref()
  const cancel = onExit(() => toStderr(''))

  return () => {
    clearInterval(timer)
    cancel()
    toStderr('')
  }
}

const FLAGS: Record<string, string> = { flag: '--no-clobber', 'lock.path': '--lock-file' }

/** Spells an option of the library as this command's flag. */
export function asFlag(option: string, value?: string | true): string {
  if (option in FLAGS) return FLAGS[option] as string
  return typeof value === 'string' ? `--${option} ${value}` : `--${option}`
}

/** Prints one line on stderr, with control characters escaped. */
export function say(message: string): void {
  const line = message.replace(/\p{Cc}/gu, (control) => JSON.stringify(control).slice(1, -1))
  toStderr(`shadowfile: ${line}\n`)
}

const warned = new Set<string>()

/** The library reports some warnings twice, in a result and as a process warning. Each is printed once. */
export function warn(message: string): void {
  if (!warned.has(message)) say(`warning: ${message}`)
  warned.add(message)
}

/** Prints an error, and returns the exit status for it. */
export function report(error: unknown, prefix = ''): number {
  say(prefix + messageOf(error) + (isCommitted(error) ? ' (the file has been changed)' : ''))

  if (error instanceof Failure) return error.status
  if (error instanceof TypeError) return EXIT.usage
  if (hasCode(error, 'ELOCKED', 'EEXIST')) return EXIT.refused
  return hasCode(error, 'ECONFLICT', 'ECOMPROMISED') ? EXIT.again : EXIT.file
}
