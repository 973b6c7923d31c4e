import { spawnSync } from 'node:child_process'
import path from 'node:path'
import { ENV } from './child.js'
import { ROOT } from './files.js'

export const BIN = path.join(ROOT, 'dist/cli.cjs')

export function cli(cwd, args, options = {}) {
  const { status, stdout, stderr } = spawnSync(BIN, args, {
    cwd,
    env: ENV,
    encoding: 'utf8',
    timeout: 60_000,
    ...options,
  })
  return { status, stdout, stderr }
}

/** Runs a shell command on a terminal of its own. */
export const onTerminal = (command) => ['script', '-qefc', command, '/dev/null']
