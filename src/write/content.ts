// What is written to a temp file: buffered, in order, and allowing for others who write through its name.
import { invalid } from '../sys/arguments.js'
import { explain } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { isSameFile } from '../sys/platform/files.js'
import type { Scratch } from '../sys/scratch.js'
import { type Task, together } from '../sys/task.js'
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
  readonly #path: string
  readonly #settings: Settings
  readonly #file: Scratch
  readonly #runs: Run[] = []
  #unwritten = 0
  #isDraining = false
  #size = 0
  #cursor = 0
  #exposed = false
  #staysOpen = true

  constructor({ path, settings }: Request, file: Scratch) {
    this.#path = path
    this.#settings = settings
    this.#file = file
  }

  get size(): number {
    return this.#size
  }

  /** The shadow's name has been given out, so others may write to it. */
  get isExposed(): boolean {
    return this.#exposed
  }

  /** The shadow already holds a copy of this size. */
  startWith(size: number): void {
    this.#size = size
    if (this.#settings.flag === 'a') this.#cursor = size
  }

  /** Buffers a write. True if the caller must now wait for `flush`: the buffer is full, or `data` was not copied. */
  add(data: unknown, position?: number | null): boolean {
    const path = this.#path
    const { flag, encoding } = this.#settings
    if (!isData(data)) throw invalid(path, 'data', 'a string, a Buffer or another ArrayBufferView', data)

    const at = position ?? this.#cursor
    if (!Number.isSafeInteger(at) || at < 0) throw invalid(path, 'a position', 'a whole number from 0', at)
    if (at < this.#cursor && flag === 'a')
      throw invalid(path, "a position under flag 'a'", "at the end (use 'r+' to write elsewhere)", at)

    const lent = typeof data !== 'string'
    const bytes = lent
      ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
      : Buffer.from(data, encoding)
    if (position === undefined || position === null || flag === 'a') this.#cursor = at + bytes.length
    if (bytes.length === 0) return false

    this.#size = Math.max(this.#size, at + bytes.length)
    const isLarge = bytes.length >= LARGE
    this.#buffer(lent && !isLarge ? Buffer.from(bytes) : bytes, at)
    return isLarge || this.#unwritten >= FULL
  }

  flush(): Task {
    return this.#whileOpen(this.drain())
  }

  /** An unbuffered write, which goes after whatever others have written through the temp file's name. */
  writeThrough(data: unknown, position?: number | null): Task {
    return this.#whileOpen(this.#writeThrough(data, position))
  }

  /** Whoever opens the shadow by its name must find what has been written so far. */
  *expose(): Task {
    const hasBacklog = !this.#exposed && !this.#isDraining && this.#runs.length > 0
    this.#exposed = true
    if (hasBacklog) yield* this.flush()
  }

  *closeBetweenWrites(): Task {
    this.#staysOpen = false
    yield* this.#file.close()
  }

  /** After this the shadow is open, and its descriptor stays the same. */
  *prepareToFinish(): Task {
    if (!this.#staysOpen) yield* this.#file.reopen()
    this.#staysOpen = true
    if (this.#exposed) yield* this.#catchUp()
  }

  /** Writes what is buffered. The temp file must be open, and only one drain may run at a time. */
  *drain(): Task {
    const runs = this.#runs.splice(0)
    this.#isDraining = true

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
      this.#isDraining = false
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

  *#writeThrough(data: unknown, position?: number | null): Task {
    yield* this.#catchUp()
    this.add(data, position)
    yield* this.drain()
  }

  /** Takes account of what others did through the shadow's name. */
  *#catchUp(): Task {
    const file = this.#file
    yield* this.drain()

    const [ours, named] = yield* together(fs.fstat(file.fd), fs.stat(file.path))
    // Tools such as `sed -i` put a new file there.
    if (!isSameFile(named, ours)) yield* file.reopen()
    if (named.size !== this.#size && this.#settings.flag !== 'r+') this.#cursor = named.size
    this.#size = named.size
  }

  *#whileOpen(work: Task): Task {
    try {
      const reopens = !this.#staysOpen
      if (reopens) yield* this.#file.reopen()
      yield* work
      if (reopens) yield* this.#file.close()
    } catch (error) {
      throw explain(error, 'write', this.#path)
    }
  }
}
