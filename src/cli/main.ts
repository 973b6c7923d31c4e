#!/usr/bin/env node
import { spellOptionsWith } from '../sys/errors.js'
import type { Command } from './command.js'
import { asFlag, EXIT, Failure, print, report, warn } from './report.js'

/** Filled in by the build. */
declare const PACKAGE_VERSION: string

// A command is loaded only when it runs, because every cron job pays for the start-up time.
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['edit', () => import('./edit.js')],
  ['write', () => import('./write.js')],
  ['lock', () => import('./lock.js')],
  ['status', () => import('./status.js')],
  ['clean', () => import('./clean.js')],
])

const HELP = `Usage: shadowfile COMMAND [OPTIONS] ...

  edit FILE... -- CMD...    filter each FILE through CMD, and replace it only if CMD succeeds
  write FILE [-- CMD...]    replace FILE with stdin, or with CMD's output
  lock LOCKFILE CMD...      run CMD, one at a time
  status LOCKFILE           say whether a lock is free, held or stale
  clean DIR...              recover interrupted transactions; remove dead writers' temp files

  -h, --help                this text; after a command, its options
  -V, --version

Examples:
  shadowfile edit package.json -- jq '.private = true'
  shadowfile write report.csv -- ./export.sh
  shadowfile lock -n /tmp/backup.pid ./backup.sh

For a name that starts with a dash, write ./-name, or put -- before it too.

Exit status: 0 done; 1 refused, or the lock is busy; 64 bad usage; 74 file error;
75 conflict or lost lock; 124 out of time; 126 and 127 CMD cannot be run or found.
CMD's own status is passed on, as 128+N if signal N ended it.
`

async function show(text: string): Promise<number> {
  await print(text)
  return 0
}

async function main([name, ...given]: string[]): Promise<number> {
  if (name === '--help' || name === '-h' || name === 'help') return show(HELP)
  if (name === '--version' || name === '-V') return show(`${PACKAGE_VERSION}\n`)

  const command = await COMMANDS.get(name ?? '')?.()
  if (!command) {
    const problem = name === undefined ? 'no command given' : `unknown command '${name}'`
    throw new Failure(EXIT.usage, `${problem}; see shadowfile --help`)
  }

  const args = command.insertDashes?.(given) ?? given
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args
  return own.includes('--help') || own.includes('-h') ? show(command.help) : command.run(args)
}

spellOptionsWith(asFlag)

// Node's own listener would print the library's warnings in another format.
process.removeAllListeners('warning')
process.on('warning', ({ message }) => warn(message))

main(process.argv.slice(2))
  .catch(report)
  .then((status) => {
    process.exitCode = status
  })
