import * as fs from '../../sys/fs.js'
import type { Task } from '../../sys/task.js'
import { Encoding, type TextEncoding } from '../encoding.js'
import { BLOCK_BYTES, ENDING_BYTES, findTooLong, lineTooLong, splitLines } from '../lines.js'
import { Fingerprint, SAMPLE_BYTES } from './fingerprint.js'

export interface Settings {
  path: string
  encoding: TextEncoding | undefined
  lineLimit: number
  signal: AbortSignal | undefined
}

/** Some complete lines, and what is wrong with the next, if anything. */
export interface Batch {
  lines: string[]
  failure?: Error
}

/** A place between two lines of a file. An unfinished line is not kept, but read again. */
export class Cursor {
  readonly behind: Fingerprint
  readonly #settings: Settings
  /** Unknown until a line is complete, as a byte-order mark may arrive in pieces. */
  #encoding: Encoding | undefined
  /** Whether the last line ended in a CR, so that an LF would belong to it. */
  #afterCr = false
  #line = 1
  /** The offset of line 1. */
  #origin = 0

  constructor(settings: Settings, behind = new Fingerprint()) {
    this.#settings = settings
    this.behind = behind
  }

  /** The place after the last complete line. `undefined` if there is none. */
  static *atEnd(settings: Settings, fd: number, size: number): Task<Cursor | undefined> {
    const head = yield* fs.read(fd, Buffer.allocUnsafe(Math.min(size, BLOCK_BYTES)), 0)
    const encoding = detect(settings, head)
    if (!encoding) return undefined

    const end = yield* endOfLastLine(fd, size, encoding)
    if (end === 0) return undefined

    const start = Math.max(end - SAMPLE_BYTES, 0)
    const tail = yield* fs.read(fd, Buffer.allocUnsafe(end - start), start)
    // The file was truncated meanwhile, so all that it gets is new.
    if (tail.length < end - start) return undefined

    const cursor = new Cursor(settings, new Fingerprint(start, head))
    cursor.#origin = end
    cursor.#pass(tail, encoding)
    return cursor
  }

  /** The next lines in the first `size` bytes. 'changed' if what lies behind the cursor is no longer there. */
  *read(fd: number, size: number): Task<Batch | 'changed' | undefined> {
    const { path, lineLimit } = this.#settings
    const available = Math.max(size - this.behind.end, 0)

    // Doubling keeps the time for a long line linear. Its bytes may have a mark before and an ending after.
    for (let length = BLOCK_BYTES; ; length = Math.min(length * 2, lineLimit + 2 * ENDING_BYTES)) {
      const bytes = yield* this.behind.readOn(fd, Math.min(length, available))
      if (!bytes) return 'changed'

      const encoding = this.#encoding ?? detect(this.#settings, bytes)
      const ended = encoding?.endedLines(bytes) ?? 0
      if (encoding && ended > 0) return this.#take(bytes.subarray(0, ended), encoding)

      if (bytes.length > lineLimit + ENDING_BYTES)
        return this.#stop([], lineTooLong(path, this.#line, lineLimit))
      if (bytes.length < length) return undefined
    }
  }

  #take(bytes: Buffer, encoding: Encoding): Batch {
    const { path, lineLimit } = this.#settings
    const body = this.behind.end === 0 ? bytes.subarray(encoding.bom.length) : bytes

    // The LF of a CRLF that came in two parts ends the line before, and not one of its own.
    const lateLf = encoding.encode('\n', 1)
    const skipped = this.#afterCr && lateLf.equals(body.subarray(0, lateLf.length)) ? lateLf.length : 0
    const { text, failure } = decodeValid(body.subarray(skipped), encoding, this.#line)
    const { lines } = splitLines(text)

    const long = body.length > lineLimit ? findTooLong(lines, encoding, lineLimit) : -1
    if (long >= 0) return this.#stop(lines.slice(0, long), lineTooLong(path, this.#line + long, lineLimit))
    if (failure) return this.#stop(lines, failure)

    this.#line += lines.length
    this.#pass(bytes, encoding)
    return { lines }
  }

  #pass(bytes: Buffer, encoding: Encoding): void {
    this.#encoding = encoding
    this.#afterCr = encoding.wholeLines(bytes) < bytes.length
    this.behind.add(bytes)
  }

  #stop(lines: string[], failure: Error): Batch {
    if (this.#origin > 0)
      failure.message += ` Lines are counted from byte ${this.#origin}, where following began.`
    return { lines, failure }
  }
}

/** `undefined` while the start of the file is too short to tell. */
function detect({ path, encoding }: Settings, start: Buffer): Encoding | undefined {
  const canTell = start.length >= BLOCK_BYTES || start.includes('\n') || start.includes('\r')
  return canTell ? new Encoding(path, start, encoding) : undefined
}

function* endOfLastLine(fd: number, size: number, encoding: Encoding): Task<number> {
  const buffer = Buffer.allocUnsafe(BLOCK_BYTES)

  for (let at = size - (size % BLOCK_BYTES); at >= 0; at -= BLOCK_BYTES) {
    const bytes = yield* fs.read(fd, buffer.subarray(0, size - at), at)
    const ended = encoding.endedLines(bytes)
    if (ended > 0) return at + ended
  }
  return 0
}

/** The text of the lines up to the first that is not valid. */
function decodeValid(bytes: Buffer, encoding: Encoding, line: number): { text: string; failure?: Error } {
  try {
    return { text: encoding.decode(bytes, line) }
  } catch (error) {
    const valid = bytes.subarray(0, encoding.validLines(bytes).length)
    return { text: encoding.decode(valid, line), failure: error as Error }
  }
}
