// The job that `shadowfile lock` runs: each signal reaches it once, and it can be stopped.
import { now, setTimeout } from '../sys/clock.js'
import { type Placement, placeJob } from '../sys/platform/job.js'
import { RELAYED_SIGNALS } from '../sys/platform/signals.js'
import { runAsync } from '../sys/task.js'
import { sleep } from '../sys/wait.js'
import { type Child, start } from './child.js'
import { Witness } from './witness.js'

/** Between SIGTERM and SIGKILL. */
const GRACE_MS = 5000
/** Windows ends us five seconds after the console is closed, and by then the lock should be released. */
const CLOSING_CONSOLE_MS = 2000

export class Job {
  readonly #child: Child
  readonly #placement: Placement
  readonly #witness: Witness | undefined

  constructor(command: string[], env: NodeJS.ProcessEnv, timed: boolean) {
    this.#placement = placeJob(timed)
    this.#witness = this.#placement === 'our group' ? new Witness() : undefined

    // These stay until we exit: the lock must outlast the job, and the job's status is ours.
    for (const signal of RELAYED_SIGNALS) process.on(signal, () => this.#relay(signal))

    this.#child = start(command, { stdio: 'inherit', detached: this.#placement === 'own group', env })
  }

  get pid(): number | undefined {
    return this.#child.process.pid
  }

  get status(): Promise<number> {
    return this.#child.status
  }

  async stop(): Promise<void> {
    if (this.#placement === 'our console') this.#child.terminate()
    else await this.#stopBySignals()

    await this.status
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
      // The job has been told as well, and decides for itself what Ctrl-C and Ctrl-Break mean.
      const isKeyboard = signal === 'SIGINT' || signal === 'SIGBREAK'
      if (!isKeyboard) setTimeout(this.#child.terminate, CLOSING_CONSOLE_MS).unref()
      return
    }

    const hasItAlready = await this.#witness?.saw(signal)
    if (!hasItAlready) this.#signal(signal)
  }

  /** False if nobody was there to get it. */
  #signal(signal: NodeJS.Signals | 0): boolean {
    if (this.pid === undefined) return false

    try {
      return this.#placement === 'own group'
        ? process.kill(-this.pid, signal)
        : this.#child.process.kill(signal)
    } catch {
      return false
    }
  }
}
