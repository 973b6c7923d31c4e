import type { Socket } from 'node:net'
import { type Child, start } from './child.js'

/**
 * Node does not say whether a signal was sent to us alone or to our whole process group, as Ctrl-C is.
 * An idle `cat` in the group does: it dies of the second kind.
 */
export class Witness {
  #cat = Witness.#hire()
  /** Signals can reach us out of order, so a death may be noticed before we are asked about its cause. */
  readonly #unasked = new Set<NodeJS.Signals>()

  static #hire(): Child {
    const cat = start(['cat'], { stdio: ['pipe', 'pipe', 'ignore'] })
    cat.process.unref()
    for (const pipe of [cat.process.stdin, cat.process.stdout])
      (pipe as Socket | null)?.on('error', () => {}).unref()
    return cat
  }

  /** Whether the signal that we have just received went to the whole group. */
  async saw(signal: NodeJS.Signals): Promise<boolean> {
    const { process: cat, status } = this.#cat
    // Without one, go by what a keyboard can send.
    if (!cat.pid) return signal === 'SIGINT' || signal === 'SIGQUIT'
    const echoed = new Promise((resolve) => cat.stdout?.once('data', resolve))
    cat.stdin?.write('?')
    await Promise.race([echoed, status])
    if (cat.signalCode && this.#cat.process === cat) {
      this.#unasked.add(cat.signalCode)
      this.#cat = Witness.#hire()
    }
    return this.#unasked.delete(signal) || cat.signalCode === signal
  }
}
