// A new text, put together from stretches of the old one and from new pieces.
import { ShadowFileError } from '../sys/errors.js'

const PIECES_IN_A_CHUNK = 4096

export function tooLarge(path: string, limit: number): ShadowFileError {
  const problem = `would have more than ${limit} characters after this edit. The file was left alone.`
  return new ShadowFileError('EFBIG', path, problem)
}

export class Output {
  readonly #path: string
  readonly #source: string
  readonly #limit: number
  // Joined as they come: millions of small strings would take many times the room of their text.
  readonly #chunks: string[] = []
  #pieces: string[] = []
  #length = 0
  /** A stretch of the source that is still to be added. The next one may continue it. */
  #from = 0
  #to = 0

  constructor(path: string, source: string, limit: number) {
    this.#path = path
    this.#source = source
    this.#limit = limit
  }

  /** An empty output for the same source. */
  another(): Output {
    return new Output(this.#path, this.#source, this.#limit)
  }

  copy(from: number, to: number): void {
    if (from !== this.#to) {
      this.#endStretch()
      this.#from = from
    }
    this.#to = to
  }

  add(piece: string): void {
    if (piece === '') return
    this.#endStretch()
    this.#push(piece)
  }

  text(): string {
    this.#endStretch()
    return this.#chunks.concat(this.#pieces).join('')
  }

  #endStretch(): void {
    if (this.#from < this.#to) this.#push(this.#source.slice(this.#from, this.#to))
    this.#from = this.#to
  }

  #push(piece: string): void {
    this.#length += piece.length
    if (this.#length > this.#limit) throw tooLarge(this.#path, this.#limit)

    this.#pieces.push(piece)
    if (this.#pieces.length < PIECES_IN_A_CHUNK) return
    this.#chunks.push(this.#pieces.join(''))
    this.#pieces = []
  }
}
