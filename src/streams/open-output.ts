import type { Writable } from 'node:stream'
import { ShadowFileError } from '../sys/errors.js'
import { checkOptions, invalid } from '../sys/validate.js'
import { WRITE_RULES, type WriteOptions } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import { Files, type OutputMode } from './files.js'
import { isPath, type OutputTarget } from './output.js'

export interface Output extends Writable, AsyncDisposable {
  /** Flushes, and closes what was opened here. Resolves to a result only if a file was replaced through a shadow. */
  commit(): Promise<CommitResult | undefined>
  /** Discards a shadow, and closes what was opened here. Harmless after a commit. */
  discard(): Promise<void>
}

/**
 * Opens a name, or wraps a stream, as a Writable. A name is shadowed unless `mode` is `'w'` or `'a'`,
 * so disposing of the output without a `commit()` leaves the file as it was.
 * @throws As `ShadowFile.open` does, or a TypeError for what cannot be written.
 * @example
 * await using output = await openOutput(process.argv[3] ?? '-')
 * output.write('a,b\n')
 * await output.commit()
 */
export function openOutput(target: OutputTarget, options?: WriteOptions): Promise<Output>
export function openOutput(target: OutputTarget, mode: OutputMode, options?: WriteOptions): Promise<Output>
export async function openOutput(
  target: OutputTarget,
  second?: OutputMode | WriteOptions,
  third?: WriteOptions,
): Promise<Output> {
  const name = isPath(target) ? String(target) : 'output'
  const [mode, options] = typeof second === 'string' ? [second, third] : (['sw', second ?? third] as const)
  if (!/^s?[wa]$/.test(mode)) throw invalid(name, 'the mode', "one of 'w', 'a', 'sw', 'sa'", mode)
  const files = await Files.open([mode], [target ?? null], checkOptions(name, options, WRITE_RULES))
  let committing: Promise<CommitResult | undefined> | undefined
  let discarded = false
  async function commit(): Promise<CommitResult | undefined> {
    if (discarded) throw new ShadowFileError('ECLOSED', name, 'cannot be committed: it is already discarded.')
    committing ??= files.commit()
    return committing
  }
  async function discard(): Promise<void> {
    discarded = !committing
    await (committing?.catch(() => {}) ?? files.abandon())
  }
  return Object.assign(files.args[0] as Writable, { commit, discard, [Symbol.asyncDispose]: discard })
}
