// Starting the user's programs, and passing signals on to the job of `shadowfile lock`.

import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process'
import type { Socket } from 'node:net'
import os from 'node:os'
import { now, setTimeout } from '../sys/clock.js'
import { messageOf } from '../sys/errors.js'
import { hasCode } from '../sys/platform/codes.js'
import { endTree, type Placement, placeJob } from '../sys/platform/job.js'
import { RELAYED_SIGNALS } from '../sys/platform/process.js'
import { invocation } from '../sys/platform/spawn.js'
import { runAsync } from '../sys/task.js'
import { sleep } from '../sys/wait.js'
import { EXIT, Failure, warn } from './report.js'

/** The time between SIGTERM and SIGKILL. */
const GRACE_MS = 5000
/** Windows ends this process five seconds after its console is closed. The lock must be released before that. */
const CLOSING_CONSOLE_MS = 2000

interface Child {
  process: ChildProcess
  /** The exit status as a shell reports it. Rejects if the program could not be started. */
  status: Promise<number>
  /** Sends SIGTERM. On Windows it ends the program and its descendants. Harmless after the program has ended. */
  terminate(): void
}

/** Starts an argument list. No argument is read as shell syntax, unless `options.shell` is set. */
export function start([program = '', ...args]: string[], options: SpawnOptions): Child {
  const failure = (error: unknown): Failure =>
    hasCode(error, 'ENOENT', 'ENOTDIR', 'ERR_INVALID_ARG_VALUE')
      ? new Failure(EXIT.notFound, `'${program}': command not found`)
      : new Failure(EXIT.cannotRun, `'${program}' cannot be run: ${messageOf(error)}`)

  let child: ChildProcess
  try {
    const call = options.shell ? { program, args, verbatim: false } : invocation(program, args)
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
    // The PID of a child that has ended may belong to another process by now.
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return

    if (!endTree(child.pid)) warn(`processes that '${program}' started may still be running`)
    child.kill()
  }

  return { process: child, status, terminate }
}

/** The program that `shadowfile lock` runs. Each signal reaches it once, and it can be stopped. */
export class Job {
  readonly child: Child
  readonly #placement: Placement
  readonly #groupSignals: GroupSignals | undefined

  constructor(command: string[], options: SpawnOptions, hasTimeLimit: boolean) {
    this.#placement = placeJob(hasTimeLimit)
    this.#groupSignals = this.#placement === 'our group' ? new GroupSignals() : undefined

    // The listeners are never removed: no signal may end this process, and free the lock, before the job ends.
    for (const signal of RELAYED_SIGNALS) process.on(signal, () => this.#relay(signal))

    this.child = start(command, { ...options, stdio: 'inherit', detached: this.#placement === 'own group' })
  }

  async stop(): Promise<void> {
    if (this.#placement === 'our console') this.child.terminate()
    else await this.#stopBySignals()

    await this.child.status
  }

  async #stopBySignals(): Promise<void> {
    this.#signal('SIGTERM')
    this.#signal('SIGCONT')

    const deadline = now() + GRACE_MS
    while (this.#signal(0) && now() < deadline) await runAsync(sleep(20))

    this.#signal('SIGKILL')
  }

  async #relay(signal: NodeJS.Signals): Promise<void> {
    if (this.#placement === 'our console') {
      // The console has told the job too, and the job decides what Ctrl-C and Ctrl-Break mean.
      const isKeyboard = signal === 'SIGINT' || signal === 'SIGBREAK'
      if (!isKeyboard) setTimeout(this.child.terminate, CLOSING_CONSOLE_MS).unref()
      return
    }

    const hasReachedJob = await this.#groupSignals?.includes(signal)
    if (!hasReachedJob) this.#signal(signal)
  }

  /** Returns false if no process was there to get the signal. */
  #signal(signal: NodeJS.Signals | 0): boolean {
    const { process: job } = this.child
    if (job.pid === undefined) return false

    try {
      return this.#placement === 'own group' ? process.kill(-job.pid, signal) : job.kill(signal)
    } catch {
      return false
    }
  }
}

/**
 * Node does not say whether a signal was sent to this process alone or, like Ctrl-C, to its whole process group.
 * An idle `cat` in the group shows the difference: only a signal to the group kills it.
 */
class GroupSignals {
  #cat = startCat()
  /** Signals can arrive out of order, so `cat` may have died of a signal that we have yet to receive. */
  readonly #pending = new Set<NodeJS.Signals>()

  /** Whether the signal that this process has just received went to the whole group. */
  async includes(signal: NodeJS.Signals): Promise<boolean> {
    const { process: cat, status } = this.#cat
    // Where `cat` is not installed, assume that the keyboard's signals went to the group.
    if (!cat.pid) return signal === 'SIGINT' || signal === 'SIGQUIT'

    const echoed = new Promise((resolve) => cat.stdout?.once('data', resolve))
    cat.stdin?.write('?')
    await Promise.race([echoed, status])

    if (cat.signalCode && this.#cat.process === cat) {
      this.#pending.add(cat.signalCode)
      this.#cat = startCat()
    }
    return this.#pending.delete(signal) || cat.signalCode === signal
  }
}

function startCat(): Child {
  const cat = start(['cat'], { stdio: ['pipe', 'pipe', 'ignore'] })
  cat.process.unref()
  for (const pipe of [cat.process.stdin, cat.process.stdout])
    (pipe as Socket | null)?.on('error', () => {}).unref()
  return cat
}
