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

/** Adds a warning. `what` goes on from the file's name. */
export function warn(result: CommitResult, what: string): void {
  result.warnings.push(`'${result.path}' ${what}`)
}
