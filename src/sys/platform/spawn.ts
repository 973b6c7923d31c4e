// What to start for an argument list. Windows runs a batch file only through cmd.exe, which reads its
// arguments as shell syntax.
import nodeFs from 'node:fs'
import nodePath, { dirname, join } from 'node:path'
import { isWindows } from './files.js'

interface Invocation {
  program: string
  args: string[]
  /** The arguments are quoted already. */
  verbatim: boolean
}

const EXTENSIONS = ['.com', '.exe', '.bat', '.cmd']
const BATCH_FILE = /\.(bat|cmd)$/i
const LONGEST_CMD_LINE = 8191

/** The end of the batch file that npm writes for a Node script, from its choice of interpreter on. */
const NPM_SHIM =
  /CALL :find_dp0\s+IF EXIST "%dp0%\\node\.exe" \([^)]*\) ELSE \([^)]*\)\s+endLocal .* & "%_prog%" +"%dp0%\\([^"%]+)" %\*\s*$/

/** Throws if an argument would not reach the program as the text that it is. */
export function invocation(program: string, args: string[]): Invocation {
  const file = isWindows ? findProgram(program) : undefined

  // Node would report EINVAL for a missing batch file.
  const isMissingBatchFile = isWindows && !file && BATCH_FILE.test(program)
  if (isMissingBatchFile) throw Object.assign(new Error(`'${program}' was not found`), { code: 'ENOENT' })

  if (!file || !BATCH_FILE.test(file)) return { program, args, verbatim: false }

  return withoutShim(file, args) ?? throughCmd(file, args)
}

/** The `shell` option of `spawn` for `lock -c`. As in flock(1), $SHELL comes first; `true` is /bin/sh or cmd.exe. */
export function userShell(): string | true {
  return (!isWindows && process.env.SHELL) || true
}

/** The full path of a program of Windows, so that a file of that name in the working directory is never run. */
export function systemProgram(name: string): string {
  return join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', name)
}

/** Searches as cmd.exe does. Node's own search knows only .com and .exe. */
function findProgram(program: string): string | undefined {
  // Windows drops trailing dots and spaces, so 'job.cmd.' is a batch file too.
  const name = program.replace(/[. ]+$/, '')
  const names = EXTENSIONS.map((extension) => name + extension)
  if (nodePath.extname(name)) names.unshift(name)

  const directories = /[\\/:]/.test(name) ? ['.'] : searchPath()
  const candidates = directories.flatMap((directory) =>
    names.map((each) => nodePath.resolve(directory, each)),
  )
  return candidates.find(isFile)
}

function searchPath(): string[] {
  const directories = (process.env.PATH ?? '').replaceAll('"', '').split(';').filter(Boolean)
  return process.env.NoDefaultCurrentDirectoryInExePath === undefined ? ['.', ...directories] : directories
}

function isFile(path: string): boolean {
  try {
    // lstat, because stat fails on the aliases of Store apps.
    return !nodeFs.lstatSync(path).isDirectory()
  } catch {
    return false
  }
}

/** Starts the script behind one of npm's shims directly, so that any argument can be passed. */
function withoutShim(file: string, args: string[]): Invocation | undefined {
  const script = NPM_SHIM.exec(nodeFs.readFileSync(file, 'utf8'))?.[1]
  if (!script) return undefined

  const directory = dirname(file)
  const ownNode = join(directory, 'node.exe')
  const program = isFile(ownNode) ? ownNode : 'node'
  return { program, args: [join(directory, script), ...args], verbatim: false }
}

function throughCmd(file: string, args: string[]): Invocation {
  // Quotes do not protect these: a percent sign expands a variable, and a line break ends the command.
  const unsafe = [file, ...args].find((word) => /[%\r\n]/.test(word))
  if (unsafe) throw new Error(`cmd.exe would change '${unsafe}', which has a percent sign or a line break`)

  // No AutoRun commands, no expansion of !NAME!, and only the outer quotes are stripped.
  const program = systemProgram('cmd.exe')
  const line = `/d /v:off /s /c ""${file}"${args.map((word) => ` ${quote(word)}`).join('')}"`
  if (program.length + line.length >= LONGEST_CMD_LINE)
    throw new Error('its arguments are too long for cmd.exe')

  return { program, args: [line], verbatim: true }
}

/**
 * A quote is doubled, since after \" cmd.exe would take the rest for syntax. Backslashes before a quote
 * are doubled for the program that the batch file hands its arguments to.
 */
function quote(word: string): string {
  if (/^[\w.:/\\@+-]+$/.test(word)) return word

  const escaped = word.replace(/(\\*)("|$)/g, '$1$1$2$2')
  return `"${escaped}"`
}
