// What is written to a temp file, and the buffer for it.
import { invalid } from '../sys/arguments.js'
import { explaining } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import type { Scratch } from '../sys/scratch.js'
import type { Task } from '../sys/task.js'
import type { Request, Settings } from './options.js'

/** What can be written: a string, or the bytes of any view. */
export type Data = string | ArrayBufferView

export function isData(value: unknown): value is Data {
  return typeof value === 'string' || ArrayBuffer.isView(value)
}

const FULL = 64 * 1024
/** From this size on, a chunk is written as it is rather than copied. */
const LARGE = 16 * 1024
const LONGEST_RUN = 4 * 1024 * 1024

/** Neighbouring chunks that one system call can write. */
interface Run {
  position: number
  length: number
  chunks: Uint8Array[]
}

export class Content {
  size = 0
  /** Where `add` writes next. */
  cursor = 0
  /** The temp file's name has been given out, so others may write to it. */
  isExposed = false
  readonly #path: string
  readonly #settings: Settings
  readonly #file: Scratch
  readonly #runs: Run[] = []
  #unwritten = 0
  #isFlushing = false

  constructor({ path, settings }: Request, file: Scratch) {
    this.#path = path
    this.#settings = settings
    this.#file = file
  }

  /** Something is buffered, and no write of it is under way. */
  get hasBacklog(): boolean {
    return !this.#isFlushing && this.#runs.length > 0
  }

  /** Buffers a write. True if the caller must now wait for `flush`: the buffer is full, or `data` was not copied. */
  add(data: unknown): boolean {
    if (!isData(data))
      throw invalid(this.#path, 'data', 'a string, a Buffer or another ArrayBufferView', data)

    const lent = typeof data !== 'string'
    const bytes = lent
      ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
      : Buffer.from(data, this.#settings.encoding)
    if (bytes.length === 0) return false

    const isLarge = bytes.length >= LARGE
    this.#buffer(lent && !isLarge ? Buffer.from(bytes) : bytes, this.cursor)
    this.cursor += bytes.length
    this.size = Math.max(this.size, this.cursor)
    return isLarge || this.#unwritten >= FULL
  }

  /** Writes what is buffered. The temp file must be open, and only one flush may run at a time. */
  flush(): Task {
    return explaining('write', this.#path, this.#flush())
  }

  *#flush(): Task {
    const runs = this.#runs.splice(0)
    this.#isFlushing = true

    try {
      for (const { chunks, position, length } of runs) {
        yield* fs.writeAll(
          this.#file.fd,
          chunks.length > 256 ? [Buffer.concat(chunks)] : chunks,
          length,
          position,
        )
        this.#unwritten -= length
      }
    } finally {
      this.#isFlushing = false
    }
  }

  #buffer(chunk: Uint8Array, position: number): void {
    const last = this.#runs.at(-1)
    this.#unwritten += chunk.length

    if (last && last.length < LONGEST_RUN && last.position + last.length === position) {
      last.chunks.push(chunk)
      last.length += chunk.length
    } else this.#runs.push({ position, length: chunk.length, chunks: [chunk] })
  }
}
