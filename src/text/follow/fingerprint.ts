import { throwIfAborted } from '../../sys/abort.js'
import * as fs from '../../sys/fs.js'
import type { Task } from '../../sys/task.js'

export const SAMPLE_BYTES = 16 * 1024

const CHUNK_BYTES = 1024 * 1024
const WORD_BYTES = 4
const EMPTY_SUM = 1

/** Remembers the bytes of a file up to `end` in constant memory: the first, the last, and a checksum. */
export class Fingerprint {
  #head: Buffer
  #tail: Buffer = Buffer.alloc(0)
  #sum = EMPTY_SUM
  /** Where the checksum starts. */
  readonly #start: number
  #end: number

  /** To start within a file, give that place and the file's first bytes. */
  constructor(start = 0, head: Buffer = Buffer.alloc(0)) {
    this.#start = start
    this.#end = start
    this.#head = head.subarray(0, Math.min(start, SAMPLE_BYTES))
  }

  get end(): number {
    return this.#end
  }

  get summedBytes(): number {
    return this.#end - this.#start
  }

  add(bytes: Buffer): void {
    const end = this.#end + bytes.length
    if (this.#end < SAMPLE_BYTES) this.#head = Buffer.concat([this.#head, bytes], Math.min(end, SAMPLE_BYTES))

    // The checksum takes whole words, so the last few bytes have waited in the tail.
    const joined = Buffer.concat([this.#tail, bytes])
    const unsummed = this.#tail.length - (this.summedBytes % WORD_BYTES)
    this.#sum = checksum(this.#sum, joined.subarray(unsummed))

    this.#tail = joined.subarray(-SAMPLE_BYTES)
    this.#end = end
  }

  /** Up to `length` bytes from `end` on, or `undefined` if the first or last bytes before it have changed. */
  *readOn(fd: number, length: number): Task<Buffer | undefined> {
    const [head, tail] = [this.#head, this.#tail]
    const from = this.#end - tail.length

    // One read for both, so that what is new belongs to the same version of the file as what is checked.
    const bytes = yield* fs.read(fd, Buffer.allocUnsafe(tail.length + length), from)
    if (!tail.equals(bytes.subarray(0, tail.length))) return undefined

    if (from > 0) {
      const first = yield* fs.read(fd, Buffer.allocUnsafe(head.length), 0)
      if (!first.equals(head)) return undefined
    }
    return bytes.subarray(tail.length)
  }

  /** Whether the file has all the remembered bytes. It reads them again. */
  *matches(fd: number, signal: AbortSignal | undefined): Task<boolean> {
    const samplesMatch = yield* this.readOn(fd, 0)
    if (!samplesMatch) return false
    if (this.summedBytes <= SAMPLE_BYTES) return true

    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, this.summedBytes))
    let sum = EMPTY_SUM
    for (let at = this.#start; at < this.#end; at += CHUNK_BYTES) {
      throwIfAborted(signal)
      const bytes = yield* fs.read(fd, buffer.subarray(0, this.#end - at), at)
      sum = checksum(sum, bytes)
    }
    return sum === this.#sum
  }
}

/** Multiplies and rotates. Importing node:crypto would slow the start of every program that uses the package. */
function checksum(before: number, bytes: Buffer): number {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const last = bytes.length - WORD_BYTES
  let sum = before | 0

  for (let at = 0; at <= last; at += WORD_BYTES) {
    const mixed = Math.imul(sum ^ words.getInt32(at, true), 0x9e3779b1)
    sum = (mixed << 13) | (mixed >>> 19)
  }
  return sum
}
