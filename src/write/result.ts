import { type Spell, type Wording, word } from '../sys/errors.js'

export interface CommitResult {
  /** The file that was written, with symlinks resolved. */
  path: string
  /** Its size. */
  bytes: number
  /** False when `skipIfUnchanged` left it alone. */
  changed: boolean
  /** False when a reader could have seen it half written. */
  atomic: boolean
  /** True when the file and its directory were fsynced. */
  durable: boolean
  /** What could not be kept or promised, a sentence each. */
  warnings: string[]
}

const wordings = new WeakMap<CommitResult, Wording[]>()

/** A result's warnings, with options spelt in another way. */
export function warningsOf(result: CommitResult, spell: Spell): string[] {
  return (wordings.get(result) ?? []).map((wording) => word(wording, spell))
}

/** Gathers the result as a commit goes along. */
export class Report {
  readonly result: CommitResult
  readonly #aboutFile = new Set<Wording>()
  #isFileSynced = false

  constructor(path: string) {
    this.result = { path, bytes: 0, changed: true, atomic: true, durable: false, warnings: [] }
  }

  set(facts: Partial<CommitResult>): void {
    Object.assign(this.result, facts)
  }

  noteFsync(worked: boolean): void {
    this.#isFileSynced = worked
    if (!worked) this.warn('may not survive a power cut: it cannot be fsynced here.')
  }

  noteDirectoryFsync(worked: boolean): void {
    this.result.durable = worked && this.#isFileSynced
    if (!worked) this.warn('may not survive a power cut: its directory cannot be fsynced.')
  }

  /** `what` goes on from the file's name. */
  warn(what: Wording): void {
    const sentence: Wording = (spell) => `'${this.result.path}' ${word(what, spell)}`
    this.#aboutFile.add(sentence)
    this.add(sentence)
  }

  add(sentence: Wording): void {
    this.#setWarnings([...(wordings.get(this.result) ?? []), sentence])
  }

  inherit(earlier: Report): void {
    for (const sentence of earlier.#aboutFile) this.#aboutFile.add(sentence)
    for (const sentence of wordings.get(earlier.result) ?? []) this.add(sentence)
  }

  /** Drops what `warn` added. */
  forgetWarnings(): void {
    this.#setWarnings((wordings.get(this.result) ?? []).filter((sentence) => !this.#aboutFile.has(sentence)))
  }

  #setWarnings(sentences: Wording[]): void {
    wordings.set(this.result, sentences)
    this.result.warnings = sentences.map((sentence) => word(sentence))
  }
}
