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

/** @internal A result's warnings, with options spelt in another way. */
export function warningsOf(result: CommitResult, spell: Spell): string[] {
  return (wordings.get(result) ?? []).map((wording) => word(wording, spell))
}

/** @internal Gathers the result as a commit goes along. */
export class Report {
  readonly result: CommitResult

  constructor(path: string) {
    this.result = { path, bytes: 0, changed: true, atomic: true, durable: false, warnings: [] }
  }

  set(facts: Partial<CommitResult>): void {
    Object.assign(this.result, facts)
  }

  /** `what` goes on from the file's name. */
  warn(what: Wording): void {
    this.#add((spell) => `'${this.result.path}' ${word(what, spell)}`)
  }

  inherit(earlier: CommitResult): void {
    for (const wording of wordings.get(earlier) ?? []) this.#add(wording)
  }

  forgetWarnings(): void {
    this.result.warnings.length = 0
    wordings.delete(this.result)
  }

  #add(wording: Wording): void {
    const { result } = this
    result.warnings.push(word(wording))
    wordings.set(result, [...(wordings.get(result) ?? []), wording])
  }
}
