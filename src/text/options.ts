// The options that all editors share.
import { checkCallback, checkOptions, type Rules } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'
import { absolutePath, type FilePath } from '../sys/paths.js'
import { type Request, WRITE_RULES, type WriteOptions, withDefaults } from '../write/options.js'
import { ENCODING, type TextEncoding } from './encoding.js'

/** The write options, with `skipIfUnchanged` and `detectConflict` on by default. */
export interface EditOptions extends Omit<WriteOptions, 'encoding' | 'flag'> {
  /** For a file without a byte-order mark. `'latin1'` carries any single-byte file through. Default `'utf8'`. */
  encoding?: TextEncoding | undefined
  flag?: 'w' | undefined
}

/** The options of `rewriteLines` and `rewrite`. */
export interface RewriteOptions extends EditOptions {
  /** A longer line is refused with EFBIG. Default 64 MiB. */
  maxLineBytes?: number | undefined
  /** Called as the file is read. */
  onProgress?: ((progress: { bytesRead: number; totalBytes: number }) => void) | undefined
}

export const EDIT_RULES: Rules = {
  ...WRITE_RULES,
  flag: ["'w', as an edit replaces the whole file", (value) => value === 'w'],
  encoding: ENCODING,
}

export interface Edit<Options> extends Request {
  options: Partial<Options>
}

export function editRequest<Options extends EditOptions>(
  file: FilePath,
  callback: unknown,
  given: Options | undefined,
  rules: Rules,
  lock: boolean,
): Edit<Options> {
  const path = absolutePath(file)
  checkCallback(path, callback)

  const options = checkOptions(path, given, rules)
  const defaults = { skipIfUnchanged: true, detectConflict: true, lock }
  const settings = withDefaults(path, Object.assign(defaults, options, { encoding: 'utf8' as const }))
  return { path, settings, options }
}

export function missing(path: string, advice = ''): ShadowFileError {
  return new ShadowFileError('ENOENT', path, `does not exist, so there is nothing to edit.${advice}`)
}
