import nodeFs from 'node:fs'
import { isPointerName } from '../journal/names.js'
import { sweep } from '../write/sweep.js'
import { parse, seconds } from './command.js'
import { EXIT, say } from './report.js'

export const help = `Usage: shadowfile clean [OPTIONS] DIR

Removes the shadow files in DIR whose writers are dead, and lists them. First it
finishes or drops the transactions that were cut off there.

  -n, --dry-run          only list them
  -q, --quiet            do not list them
  --older-than SECONDS   also remove those of other hosts and containers,
                         once unchanged for this long

Example:
  shadowfile clean --dry-run /var/lib/app
`

const FLAGS = {
  'dry-run': { type: 'boolean', short: 'n' },
  quiet: { type: 'boolean', short: 'q' },
  'older-than': { type: 'string' },
} as const

export async function run(args: string[]): Promise<number> {
  const { flags, file } = parse(args, FLAGS, 'never')
  const olderThan = seconds('--older-than', flags['older-than'], 'allowed')
  const paths = await sweep(file, { dryRun: flags['dry-run'], olderThan })
  if (!flags.quiet) for (const path of paths) console.log(path)
  if (flags['dry-run']) return 0

  const left = nodeFs.readdirSync(file).find(isPointerName)
  if (!left) return 0

  say(`a transaction in '${file}' is unfinished ('${left}'): its lock is held, or this user may not end it`)
  return EXIT.again
}
