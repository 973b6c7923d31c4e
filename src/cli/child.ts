import type { ChildProcess, SpawnOptions } from 'node:child_process'
import { spawn } from 'node:child_process'
import os from 'node:os'
import { hasCode, messageOf } from '../sys/errors.js'
import { endTree } from '../sys/platform/job-tree.js'
import { invocation } from '../sys/platform/spawn.js'
import { EXIT, Failure, say } from './report.js'

export interface Child {
  process: ChildProcess
  /** As a shell reports it. Rejects if the command could not be started. */
  status: Promise<number>
  /** Sends SIGTERM. On Windows it ends the command and its descendants. Harmless if it is not running. */
  terminate(): void
}

/** Starts an argument list. No argument is read as shell syntax. */
export function start([program = '', ...args]: string[], options: SpawnOptions): Child {
  const failure = (error: unknown): Failure =>
    hasCode(error, 'ENOENT', 'ENOTDIR', 'ERR_INVALID_ARG_VALUE')
      ? new Failure(EXIT.notFound, `'${program}': command not found`)
      : new Failure(EXIT.cannotRun, `'${program}' cannot be run: ${messageOf(error)}`)

  let child: ChildProcess
  try {
    const call = invocation(program, args)
    child = spawn(call.program, call.args, { ...options, windowsVerbatimArguments: call.verbatim })
  } catch (error) {
    throw failure(error)
  }

  const status = new Promise<number>((resolve, reject) => {
    child.on('error', (error) => child.pid === undefined && reject(failure(error)))
    child.on('exit', (code, signal) => resolve(code ?? 128 + os.constants.signals[signal as NodeJS.Signals]))
  })
  status.catch(() => {})

  function terminate(): void {
    // Once it has ended, its PID may be someone else's.
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return

    if (!endTree(child.pid)) say(`warning: processes that '${program}' started may still be running`)
    child.kill()
  }

  return { process: child, status, terminate }
}
