// Writes lines to a shadow, in the encoding and with the endings of the file that was read.

import { throwIfAborted } from '../sys/abort.js'
import { runAsync } from '../sys/task.js'
import type { Shadow } from '../write/shadow.js'
import { BLOCK_BYTES, type LineReader } from './line-reader.js'

export class LineWriter {
  /** Lines written so far. */
  count = 0
  readonly #shadow: Shadow
  readonly #reader: LineReader
  #text = ''
  /** The number of the line at which `#text` starts. */
  #line = 1
  /** The last line's ending, held back in case the file is to end without one. */
  #owed = ''
  #flushing: Promise<void> | undefined

  constructor(shadow: Shadow, reader: LineReader) {
    this.#shadow = shadow
    this.#reader = reader
    shadow.content.add(reader.encoding.bom)
  }

  get isFull(): boolean {
    return this.#text.length >= BLOCK_BYTES
  }

  /** With no `ending`, the line takes the file's. */
  put(line: string, ending: string): void {
    const usual = this.#reader.ending
    const owed = this.#owed
    this.#text += owed + (usual !== '\n' && line.includes('\n') ? line.replace(/\r?\n/g, usual) : line)
    this.#owed = ending || usual
    // A CR, an empty line and an LF would read as one ending.
    if (owed === '\r' && line === '' && this.#owed === '\n') this.#owed = '\r\n'
    this.count++
  }

  /** Starts to write what has gathered, once the previous write has ended. */
  async flush(): Promise<void> {
    throwIfAborted(this.#shadow.settings.signal)
    const bytes = this.#reader.encoding.encode(this.#text, this.#line)
    this.#text = ''
    this.#line = Math.max(this.count, 1)
    await this.#flushing
    if (!this.#shadow.content.add(bytes)) return
    this.#flushing = runAsync(this.#shadow.content.flush())
    this.#flushing.catch(() => {})
  }

  async end(finalEnding: boolean): Promise<void> {
    if (finalEnding) this.#text += this.#owed
    await this.flush()
    await this.#flushing
  }

  /** No write may be in flight when the descriptor is closed. */
  async stop(): Promise<void> {
    await this.#flushing?.catch(() => {})
  }
}
