import nodeFs from 'node:fs'
import { clearTimeout, setTimeout } from '../../sys/clock.js'

const POLL_MS = 250

interface Watched {
  realPath: string
}

/** Says when a path is worth another look: at a sign of change, or after a while, as NFS gives no sign. */
export class Alarm {
  #watched: Watched | undefined
  #watcher: nodeFs.FSWatcher | undefined
  /** Whether there has been a sign since the last wait. */
  #rung = false
  #wake: (() => void) | undefined

  /** `file` is what the path leads to, if anything. */
  async wait(file: Watched | undefined): Promise<void> {
    if (file !== this.#watched) this.#watch(file)
    if (!this.#rung) await this.#sleep()
    this.#rung = false
  }

  /** Ends a wait that is going on. */
  close(): void {
    this.#watch(undefined)
  }

  #sleep(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, POLL_MS)
      this.#wake = () => {
        clearTimeout(timer)
        resolve()
      }
    })
  }

  #ring(): void {
    this.#rung = true
    this.#wake?.()
  }

  /** A watcher stays with its file through a rename, so each file gets its own. */
  #watch(file: Watched | undefined): void {
    this.#watcher?.close()
    this.#watcher = undefined
    this.#watched = file

    // A change before the watcher starts gives no sign.
    this.#ring()
    if (!file) return

    try {
      this.#watcher = nodeFs.watch(file.realPath, { persistent: false }, () => this.#ring())
      this.#watcher.on('error', () => this.#ring())
    } catch {
      // The system has no watchers left, or none for this filesystem. Polling sees everything, only later.
    }
  }
}
