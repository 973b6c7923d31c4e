// Parsing a command's arguments: OPTIONS FILE... [-- CMD...]
import { type ParseArgsConfig, parseArgs } from 'node:util'
import { messageOf } from '../sys/errors.js'
import { EXIT, Failure } from './report.js'

export interface Command {
  help: string
  /** Adds the `--` before CMD, for a command that lets its users leave it out. */
  insertDashes?(args: string[]): string[]
  run(args: string[]): Promise<number>
}

type Flags = NonNullable<ParseArgsConfig['options']>
export type Values<F extends Flags> = { [K in keyof F]?: F[K]['type'] extends 'string' ? string : boolean }

export function usage(problem: string): Failure {
  return new Failure(EXIT.usage, `${problem}; see shadowfile ${process.argv[2]} --help`)
}

type TakesCommand = 'always' | 'maybe' | 'never'

/** For a command that takes exactly one file. */
export function parse<const F extends Flags>(
  args: string[],
  options: F,
  takesCommand: TakesCommand,
): { flags: Values<F>; file: string; command: string[] } {
  const { flags, files, command } = parseFiles(args, options, takesCommand)
  const [file, extra] = files

  if (extra !== undefined)
    throw usage(`unexpected '${extra}'${takesCommand === 'never' ? '' : ' (a command goes after --)'}`)
  return { flags, file: file as string, command }
}

export function parseFiles<const F extends Flags>(
  args: string[],
  options: F,
  takesCommand: TakesCommand,
): { flags: Values<F>; files: string[]; command: string[] } {
  const [before, after] = splitAtDashes(args)
  const { values, positionals } = parseFlags(before, options)
  const hasList = 'files0-from' in values

  // In `-- -name -- CMD`, the first `--` only ends the options, and a file name always follows it.
  const filesFollow = positionals.length === 0 && !hasList && (after?.length === 1 || after?.includes('--'))
  const [files, command] = filesFollow ? splitAtDashes(after ?? [], 1) : [positionals, after]
  if (takesCommand === 'never') files.push(...(command ?? []))

  // An empty CMD is most likely an unset variable. Reading stdin instead could empty the file.
  if (command?.length === 0 && takesCommand !== 'never') throw usage('no command follows --')
  if ((files.length === 0 && !hasList) || files.includes('')) throw usage('no file given')
  if (takesCommand === 'always' && !command) throw usage('no command given after --')

  return { flags: values as Values<F>, files, command: command ?? [] }
}

function splitAtDashes(args: string[], from = 0): [before: string[], after: string[] | undefined] {
  const at = args.indexOf('--', from)
  return at < 0 ? [args, undefined] : [args.slice(0, at), args.slice(at + 1)]
}

function parseFlags(args: string[], options: Flags): { values: object; positionals: string[] } {
  try {
    return parseArgs({ args, options, allowPositionals: true })
  } catch (error) {
    throw usage(messageOf(error).split(/\.(\s|$)/)[0] as string)
  }
}

/** Parses a flag's number of seconds, and returns milliseconds. */
export function seconds(
  flag: string,
  text: string | undefined,
  zero: 'allowed' | 'refused',
): number | undefined {
  if (text === undefined) return undefined
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text) || (zero === 'refused' && Number(text) === 0))
    throw usage(`${flag} needs a ${zero === 'refused' ? 'positive ' : ''}number of seconds, not '${text}'`)
  return Math.ceil(Number(text) * 1000)
}
