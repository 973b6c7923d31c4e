// Exit statuses, and what is said on stderr.
import nodeFs from 'node:fs'
import { hasCode, isCommitted, messageOf, type Spell } from '../sys/errors.js'

/** 64 to 75 are those of sysexits.h, and the rest are those of timeout(1) and the shell. */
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

const CLEAR_LINE = '\r\x1b[K'
let isLineInUse = false

/** Shows a line that the next output replaces. */
export function showForNow(line: string): void {
  isLineInUse ||= line !== ''
  toStderr(line)
  isLineInUse = line !== ''
}

export function toStderr(given: string): void {
  const text = isLineInUse ? CLEAR_LINE + given : given
  isLineInUse = false

  try {
    nodeFs.writeFileSync(2, text)
  } catch {
    // A closed stderr must not change the outcome.
  }
}

const FLAGS: Record<string, string> = { flag: '--no-clobber', 'lock.path': '--lock-file' }

/** The library's options, as this command's flags. */
export const asFlag: Spell = (option, value) => {
  if (option in FLAGS) return FLAGS[option] as string
  return typeof value === 'string' ? `--${option} ${value}` : `--${option}`
}

/** One line. */
export function say(message: string): void {
  const line = message.replace(/\p{Cc}/gu, (control) => JSON.stringify(control).slice(1, -1))
  toStderr(`shadowfile: ${line}\n`)
}

/** Says what went wrong, and gives the exit status for it. */
export function report(error: unknown, prefix = ''): number {
  say(prefix + messageOf(error, asFlag) + (isCommitted(error) ? ' (the file has been changed)' : ''))
  if (error instanceof Failure) return error.status
  if (error instanceof TypeError) return EXIT.usage
  if (hasCode(error, 'ELOCKED', 'EEXIST')) return EXIT.refused
  return hasCode(error, 'ECONFLICT', 'ECOMPROMISED') ? EXIT.again : EXIT.file
}
