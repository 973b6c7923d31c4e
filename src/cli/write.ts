import { explain } from '../sys/errors.js'
import { type ShadowFile, withShadowFile } from '../write/file.js'
import { parse, usage } from './command.js'
import {
  check,
  copy,
  copyOutput,
  parseCheck,
  SHARED_FLAGS,
  SHARED_HELP,
  sharedOptions,
  stdin,
} from './replace.js'

export const help = `Usage: shadowfile write [OPTIONS] FILE [-- CMD...]

Replaces FILE with stdin, or with CMD's stdout if it exits 0. Prefer the second form:
the end of a pipe does not say whether the command before it failed.

  -a, --append         add to FILE; fails if someone else changes it meanwhile
  -n, --no-clobber     never replace a file
  -m, --mode OCTAL     the exact mode (default: FILE's own)
  -p, --mkdir          create missing directories
  -l, --lock           hold FILE.lock meanwhile; --wait and --lock-file imply it
${SHARED_HELP}

Examples:
  shadowfile write --mode 600 dump.sql -- pg_dump app
  date | shadowfile write --append --lock runs.log
`

const FLAGS = {
  ...SHARED_FLAGS,
  append: { type: 'boolean', short: 'a' },
  'no-clobber': { type: 'boolean', short: 'n' },
  mode: { type: 'string', short: 'm' },
  lock: { type: 'boolean', short: 'l' },
} as const

export async function run(args: string[]): Promise<number> {
  const { flags, file, command } = parse(args, FLAGS, 'maybe')
  const { append, mode } = flags
  if (append && flags['no-clobber']) throw usage('--append and --no-clobber exclude each other')
  if (mode !== undefined && !/^0?[0-7]{1,4}$/.test(mode))
    throw usage(`--mode needs octal digits, not '${mode}'`)

  const checker = parseCheck(flags.check)
  const locks = flags.lock === true || flags.wait !== undefined || flags['lock-file'] !== undefined

  async function fill(shadow: ShadowFile): Promise<void> {
    if (command.length > 0) await copyOutput(command, 0, shadow)
    else await copy(stdin(), shadow).catch((error) => Promise.reject(explain(error, 'read', 'stdin')))

    if (checker) await check(checker, shadow, file)
  }

  await withShadowFile(file, fill, {
    ...sharedOptions(flags, locks),
    flag: append ? 'a' : flags['no-clobber'] ? 'wx' : 'w',
    detectConflict: append,
    mode: mode === undefined ? undefined : Number.parseInt(mode, 8),
    mkdir: flags.mkdir,
  })
  return 0
}
