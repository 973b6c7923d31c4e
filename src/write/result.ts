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

/** Each result's warnings, and whether each is about the temp file's metadata or fsync. */
const warnings = new WeakMap<CommitResult, { sentence: Wording; isAboutFile: boolean }[]>()

/** A result's warnings, with options spelt in another way. */
export function warningsOf(result: CommitResult, spell?: Spell): string[] {
  return (warnings.get(result) ?? []).map(({ sentence }) => word(sentence, spell))
}

/** Gathers the result as a commit goes along. */
export class Report {
  readonly result: CommitResult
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
    this.add((spell) => `'${this.result.path}' ${word(what, spell)}`, true)
  }

  add(sentence: Wording, isAboutFile = false): void {
    warnings.set(this.result, [...(warnings.get(this.result) ?? []), { sentence, isAboutFile }])
    this.result.warnings.push(word(sentence))
  }

  inherit(earlier: CommitResult): void {
    for (const { sentence, isAboutFile } of warnings.get(earlier) ?? []) this.add(sentence, isAboutFile)
  }

  /** Drops what `warn` added. */
  forgetWarnings(): void {
    warnings.set(this.result, warnings.get(this.result)?.filter(({ isAboutFile }) => !isAboutFile) ?? [])
    this.result.warnings = warningsOf(this.result)
  }
}
