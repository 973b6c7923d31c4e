import nodeFs from 'node:fs'
import nodePath from 'node:path'
import { sweep, unfinishedIn } from '../journal/sweep.js'
import { explain } from '../sys/errors.js'
import { hasCode } from '../sys/platform/codes.js'
import { parseFiles, seconds } from './command.js'
import { EXIT, Failure, print, report } from './report.js'

export const help = `Usage: shadowfile clean [OPTIONS] DIR...

Recovers the interrupted transactions in each DIR. Then removes the temp files
whose writers are dead, and lists them.

  -r, --recursive        include subdirectories; symlinks in DIR are not followed
  -n, --dry-run          only list the files
  -q, --quiet            do not list the files
  --older-than SECONDS   also remove the temp files of other hosts and containers,
                         once unchanged for this long

Example:
  shadowfile clean --dry-run -r /var/lib/app /etc/app
`

const FLAGS = {
  recursive: { type: 'boolean', short: 'r' },
  'dry-run': { type: 'boolean', short: 'n' },
  quiet: { type: 'boolean', short: 'q' },
  'older-than': { type: 'string' },
} as const

export async function run(args: string[]): Promise<number> {
  const { flags, files } = parseFiles(args, FLAGS, 'never')
  const olderThan = seconds('--older-than', flags['older-than'], 'allowed')
  const listed = new Set<string>()
  const statuses: number[] = []

  async function clean(directory: string, isSubdirectory: boolean): Promise<void> {
    let entries: nodeFs.Dirent[] = []

    try {
      entries = nodeFs.readdirSync(directory, { withFileTypes: true })
      for (const path of await sweep(directory, { dryRun: flags['dry-run'], olderThan })) {
        // Directories can overlap, and a dry run finds the same file each time.
        if (!flags.quiet && !listed.has(path)) await print(`${path}\n`)
        listed.add(path)
      }
      if (!flags['dry-run']) await refuseUnfinished(directory)
    } catch (error) {
      const hasVanished = isSubdirectory && hasCode(error, 'ENOENT')
      if (!hasVanished) statuses.push(report(explain(error, 'sweep', directory)))
    }

    for (const entry of flags.recursive ? entries : []) {
      // Not nodePath.join, which would drop the `link/..` in a name that the user gave.
      if (entry.isDirectory()) await clean(directory + nodePath.sep + entry.name, true)
    }
  }

  for (const directory of files) await clean(directory, false)
  return statuses[0] ?? 0
}

async function refuseUnfinished(directory: string): Promise<void> {
  const [file] = await unfinishedIn(directory)
  const causes =
    'its lock is held, this user may not recover it, or its writer is in another container (see --older-than)'
  if (file) throw new Failure(EXIT.again, `the transaction on '${file}' is unfinished: ${causes}`)
}
