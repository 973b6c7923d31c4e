// Two names for one file would lose one of the two versions.
import nodePath from 'node:path'
import { explaining, ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { fold, shadowName } from '../sys/names.js'
import { Scratch } from '../sys/scratch.js'
import { finishing, type Task } from '../sys/task.js'
import { ownLockError, type Target } from '../write/target.js'

/** The directories must exist. */
export function* checkDistinct(targets: Target[]): Task {
  const files = targets.flatMap(({ path, settings }) =>
    settings.backup ? [path, path + settings.backup] : [path],
  )
  const locks = new Set(targets.flatMap(({ lockPath }) => lockPath ?? []))
  const seen = new Map<string, string[]>()

  for (const [index, path] of [...files, ...locks].entries()) {
    const similar = seen.get(fold(path)) ?? []
    seen.set(fold(path), [...similar, path])

    for (const other of similar) {
      const isSame = yield* explaining('write', path, areOneName(path, other))
      if (!isSame) continue

      if (index >= files.length) throw ownLockError(path)
      throw new ShadowFileError(
        'EINVAL',
        path,
        `is given twice as a file to write${other === path ? '' : `, also as '${other}'`}.`,
      )
    }
  }
}

/** For paths that differ only in case or Unicode form. The files may not exist yet, so a new one is the test. */
function* areOneName(a: string, b: string): Task<boolean> {
  if (a === b) return true

  const [nameA, nameB] = [nodePath.basename(a), nodePath.basename(b)]
  const differsInCase = nameA.normalize() !== nameB.normalize()
  const differsInForm = nameA.toLowerCase() !== nameB.toLowerCase()

  const [stem, otherStem] = differsInForm ? ['a\u00e9', 'ae\u0301'] : ['a', 'a']
  const name = shadowName(stem)
  const otherName = name.replace(stem, differsInCase ? otherStem.replace('a', 'A') : otherStem)

  const probe = new Scratch(nodePath.join(nodePath.dirname(a), name))
  return yield* finishing(showsUpAs(probe, nodePath.join(nodePath.dirname(b), otherName)), () =>
    probe.remove(),
  )
}

function* showsUpAs(probe: Scratch, path: string): Task<boolean> {
  yield* probe.create(0o600)
  const found = yield* fs.lstat(path)
  return found !== undefined
}
