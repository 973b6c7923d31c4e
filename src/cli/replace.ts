// What `edit` and `write` share: flags, copying into the temp file, --check and warnings.
import nodeFs from 'node:fs'
import { basename } from 'node:path'
import type { Readable } from 'node:stream'
import { explaining, unless } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { checkName, sibling } from '../sys/names.js'
import { quietly, runSync } from '../sys/task.js'
import type { ShadowFile } from '../write/file.js'
import type { WriteOptions } from '../write/options.js'
import { start } from './child.js'
import { seconds, usage, type Values } from './command.js'
import { EXIT, Failure, showProgress, toStderr, warn } from './report.js'

export const SHARED_FLAGS = {
  backup: { type: 'string' },
  check: { type: 'string' },
  force: { type: 'boolean' },
  'lock-file': { type: 'string' },
  mkdir: { type: 'boolean', short: 'p' },
  replace: { type: 'string' },
  wait: { type: 'string', short: 'w' },
} as const

export const SHARED_HELP = `  -w, --wait SECONDS   wait this long for the lock (default 30)
  --lock-file PATH     hold this lock in place of FILE.lock
  --backup SUFFIX      keep the old version as FILE plus SUFFIX
  --check 'CMD ARGS'   replace FILE only if this exits 0; it gets the new version on stdin,
                       and by a name with FILE's extension, in place of {} or last
  --replace HOW        rename (default), or overwrite or auto, which are not atomic
                       but work on bind mounts, hard links and unwritable directories
  --force              replace a file that you may not write`

const WORD = /(?:[^\s'"]|'[^']*'|"[^"]*")+/g
const KEPT_CHECK_OUTPUT = 64 * 1024

export function sharedOptions(flags: Values<typeof SHARED_FLAGS>, locks: boolean): WriteOptions {
  const timeout = seconds('--wait', flags.wait, 'allowed')
  const path = flags['lock-file']
  if (path === '') throw usage('--lock-file needs a path')

  return {
    lock: locks && { timeout, path, mkdir: flags.mkdir },
    backup: flags.backup,
    force: flags.force,
    replace: flags.replace as WriteOptions['replace'],
    onCommit: ({ warnings }) => warnings.forEach(warn),
  }
}

/** `process.stdin` is an empty stream if descriptor 0 is a directory or a block device. */
export function stdin(): Readable {
  const stats = nodeFs.fstatSync(0)
  return stats.isDirectory() || stats.isBlockDevice() ? nodeFs.createReadStream('', { fd: 0 }) : process.stdin
}

/** Returns the number of bytes copied. */
export async function copy(source: Readable, file: ShadowFile, showsProgress = true): Promise<number> {
  let bytes = 0
  const name = basename(file.path)
  const progress = (): string => (bytes > 0 ? `${(bytes / 1e6).toFixed(1)} MB written to ${name}` : '')
  const stop = showsProgress ? showProgress(progress) : undefined

  try {
    for await (const chunk of source) {
      bytes += chunk.length
      await file.write(chunk)
    }
    return bytes
  } finally {
    stop?.()
  }
}

/** CMD writes to a pipe and not to the temp file, because many programs exit 0 after a write to a full disk. */
export async function copyOutput(
  command: string[],
  stdin: number,
  file: ShadowFile,
  showsProgress = true,
): Promise<number> {
  const { process: child, status, terminate } = start(command, { stdio: [stdin, 'pipe', 'inherit'] })
  const cancel = onExit(terminate)

  try {
    const bytes = child.stdout ? await copy(child.stdout, file, showsProgress) : 0
    const code = await status
    if (code !== 0)
      throw new Failure(code, `'${command[0]}' exited with status ${code}; '${file.path}' was left alone`)
    return bytes
  } finally {
    cancel()
    terminate()
    child.unref()
  }
}

/** Splits the value of --check at blanks outside quotes, and adds `{}` if it has none. Nothing is expanded. */
export function parseCheck(text: string | undefined): string[] | undefined {
  if (text === undefined) return undefined

  const quoted = text.match(WORD)
  if (!quoted || text.replace(WORD, '').trim())
    throw usage(`--check needs a command with closed quotes, not '${text}'`)

  const words = quoted.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'))
  return words.includes('{}') ? words : [...words, '{}']
}

/** Throws unless `command` accepts the new version of the file that the user called `name`. */
export async function check(command: string[], file: ShadowFile, name: string): Promise<void> {
  const { shadowPath } = file
  const ending = [name, file.path].map((path) => basename(path)).find((base) => base.includes('.'))
  if (!ending) return runCheck(command, shadowPath, file.path)

  // The temp file itself is renamed: a copy needs space, a link is not always possible, and a check may edit the file.
  const path = sibling(shadowPath, checkName(basename(shadowPath), ending))
  runSync(quietly(fs.rename(shadowPath, path)))
  // Some places refuse every rename. `--replace overwrite` works there, and so must --check.
  if (!nodeFs.existsSync(path)) return runCheck(command, shadowPath, file.path)

  const cancel = onExit(() => runSync(fs.remove(path)))
  try {
    await runCheck(command, path, file.path)
  } finally {
    // If the temp file is gone, as after a lock takeover, the commit fails and says why.
    runSync(explaining('write', file.path, unless(['ENOENT'], fs.rename(path, shadowPath))))
    cancel()
  }
}

/** The check's output is shown only if the check fails. */
async function runCheck(command: string[], path: string, target: string): Promise<void> {
  const args = command.map((word) => (word === '{}' ? path : word))
  const stdin = runSync(explaining('check', target, fs.open(path, fs.O_RDONLY, 0)))

  try {
    const { process: child, status, terminate } = start(args, { stdio: [stdin, 'pipe', 'pipe'] })
    const cancel = onExit(terminate)

    let output = ''
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text) => {
        output = (output + text).slice(-KEPT_CHECK_OUTPUT)
      })
    }
    await new Promise((resolve) => child.on('close', resolve))
    cancel()

    const code = await status
    if (code === 0) return

    toStderr(output)
    throw new Failure(
      EXIT.refused,
      `check '${args[0]}' exited with status ${code}; '${target}' was left alone`,
    )
  } finally {
    nodeFs.closeSync(stdin)
  }
}
