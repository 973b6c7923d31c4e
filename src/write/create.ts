// Creating a shadow: beside its target, or elsewhere for an overwrite.
import os from 'node:os'
import nodePath from 'node:path'
import { explain, type Wording } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { hasCode, READ_ONLY_DIRECTORY } from '../sys/platform/codes.js'
import { type Fenced, Scratch } from '../sys/scratch.js'
import { isLocal } from '../sys/status.js'
import { quietly, type Task, together } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'
import { type Access, initialMode, modeIsSafeEarly } from './metadata.js'
import type { Original } from './original.js'
import { type Method, OVERWRITE } from './publish.js'
import type { Target } from './target.js'

/** Below this size a plain copy is quicker than a reflink. */
const WORTH_CLONING = 256 * 1024

export function* createShadow(
  { path, settings }: Target,
  base: Original | undefined,
  method: Method,
  lock: Fenced | undefined,
): Task<{ file: Scratch; method: Method }> {
  const file = Scratch.beside(path, lock)

  try {
    yield* file.create(method.inPlace ? 0o600 : initialMode(settings.access, base))
    return { file, method }
  } catch (error) {
    const mayGoElsewhere = base && settings.replace !== 'rename' && hasCode(error, ...READ_ONLY_DIRECTORY)
    if (!mayGoElsewhere) throw explain(error, 'write', path, adviceFor(error, base))
  }

  const elsewhere = Scratch.beside(nodePath.join(os.tmpdir(), nodePath.basename(path)), lock)
  yield* elsewhere.create(0o600)
  return { file: elsewhere, method: OVERWRITE }
}

function adviceFor(error: unknown, base: Original | undefined): Wording | undefined {
  if (hasCode(error, 'ENOENT'))
    return (spell) => `its directory does not exist; ${spell('mkdir', true)} creates it`
  if (!hasCode(error, ...READ_ONLY_DIRECTORY)) return undefined
  if (!base) return 'its directory is not writable'

  return (spell) =>
    `its directory is not writable; ${spell('replace', 'auto')} writes in place, which is not atomic`
}

/** Gives the size. `base` is open. */
export function* fillWithCopy(file: Scratch, base: Original, access: Access, inPlace: boolean): Task<number> {
  // copyFile can reflink, but it gives the copy the original's mode, and fails where chmod is refused.
  let mayClone = !inPlace && base.stats.size >= WORTH_CLONING
  if (mayClone) mayClone = yield* isLocal(base.path, base.stats)
  if (!mayClone) return yield* fs.copy(base.fd, file.fd)

  const [stats, attributes] = yield* together(fs.fstat(file.fd), xattr.list(file.path))
  if (!modeIsSafeEarly(access, base, { stats, attributes })) return yield* fs.copy(base.fd, file.fd)

  yield* file.close()
  yield* fs.copyFile(base.path, file.path, fs.COPYFILE_FICLONE)
  yield* quietly(fs.chmod(file.path, stats.mode & 0o777))
  yield* file.reopen()

  const { size } = yield* fs.fstat(file.fd)
  return size
}
