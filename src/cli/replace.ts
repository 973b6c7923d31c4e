// What `edit` and `write` share.

import nodePath from 'node:path'
import type { Readable } from 'node:stream'
import { onExit } from '../sys/exit.js'
import type { ShadowFile } from '../write/file.js'
import type { WriteOptions } from '../write/options.js'
import { warningsOf } from '../write/result.js'
import { words } from './check.js'
import { start } from './child.js'
import { seconds, usage, type Values } from './command.js'
import { showProgress } from './progress.js'
import { asFlag, Failure, say } from './report.js'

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
  --check 'CMD ARGS'   replace FILE only if this exits 0; it gets the new version's
                       name in place of {} or as its last argument, and on stdin
  --replace HOW        rename (default), or overwrite or auto, which are not atomic
                       but work on bind mounts, hard links and unwritable directories
  --force              replace a file that you may not write`

export function sharedOptions(flags: Values<typeof SHARED_FLAGS>, locks: boolean): WriteOptions {
  const timeout = seconds('--wait', flags.wait, 'allowed')
  const path = flags['lock-file']
  if (path === '') throw usage('--lock-file needs a path')

  return {
    lock: locks && { timeout, path, mkdir: flags.mkdir },
    backup: flags.backup,
    force: flags.force,
    replace: flags.replace as WriteOptions['replace'],
  }
}

export function checkerOf(flags: Values<typeof SHARED_FLAGS>): string[] | undefined {
  return flags.check === undefined ? undefined : words(flags.check)
}

export async function commit(file: ShadowFile): Promise<void> {
  const result = await file.commit()
  for (const warning of warningsOf(result, asFlag)) say(`warning: ${warning}`)
}

/** Returns the number of bytes copied. */
export async function copy(source: Readable, file: ShadowFile, showsProgress = true): Promise<number> {
  let bytes = 0
  const name = nodePath.basename(file.path)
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

/** The output comes through us: a command that writes to a full disk itself may still exit 0. */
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
