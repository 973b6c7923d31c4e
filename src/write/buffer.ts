import * as fs from '../sys/fs.js'
import type { Task } from '../sys/task.js'

const FULL = 64 * 1024
/** From this size on, a chunk is written as it is rather than copied. */
const LARGE = 16 * 1024

const LONGEST_RUN = 4 * 1024 * 1024

interface Run {
  position: number
  length: number
  chunks: Uint8Array[]
}

/** Writes not yet made, in order, with neighbours merged. */
export class WriteBuffer {
  #runs: Run[] = []
  #pending = 0
  #draining = false

  /**
   * Returns true when the caller must wait for a drain: because enough has gathered, or because
   * a large chunk that is `lent` by the caller was not copied.
   */
  add(bytes: Uint8Array, position: number, lent: boolean): boolean {
    const large = bytes.length >= LARGE
    const chunk = lent && !large ? Buffer.from(bytes) : bytes
    const last = this.#runs.at(-1)
    if (last && last.length < LONGEST_RUN && last.position + last.length === position) {
      last.chunks.push(chunk)
      last.length += chunk.length
    } else {
      this.#runs.push({ position, length: chunk.length, chunks: [chunk] })
    }
    this.#pending += chunk.length
    return large || this.#pending >= FULL
  }

  get isEmpty(): boolean {
    return this.#runs.length === 0
  }

  get draining(): boolean {
    return this.#draining
  }

  /** Writes what has gathered so far. Only one drain may run at a time. */
  *drain(fd: number): Task {
    const runs = this.#runs
    this.#runs = []
    this.#draining = true
    try {
      for (const { chunks, position, length } of runs) {
        yield* fs.writeAll(fd, chunks.length > 256 ? [Buffer.concat(chunks)] : chunks, length, position)
        this.#pending -= length
      }
    } finally {
      this.#draining = false
    }
  }
}
