// Which of the names that a shell pattern has matched are to be edited.

import { inspect } from '../lock/inspect.js'
import * as fs from '../sys/fs.js'
import { defaultLockPath } from '../sys/names.js'
import { absolutePath, realPath } from '../sys/paths.js'
import { quietly, type Task } from '../sys/task.js'

interface Selection {
  names: string[]
  /** Some of them are one file until it is replaced. */
  hasHardLinks: boolean
}

/** CMD must not be applied twice to one file, nor to a lock that lies among the files. */
export function* select(given: string[], replace: string | undefined): Task<Selection> {
  const byPath = new Map<string, string>()
  for (const name of given) {
    const path = yield* quietly(realPathOf(name))
    if (!byPath.has(path ?? name)) byPath.set(path ?? name, name)
  }

  const lockPaths = new Set([...byPath.keys()].map(defaultLockPath))
  const inodes = new Set<string>()
  const selection: Selection = { names: [], hasHardLinks: false }

  for (const [path, name] of byPath) {
    const isSkipped = yield* quietly(isLock(path, lockPaths))
    if (isSkipped) continue

    const stats = yield* quietly(fs.statExactly(path, { bigint: true }))
    const inode = stats && stats.nlink > 1 ? `${stats.dev}:${stats.ino}` : path
    const isRepeat = inodes.has(inode)
    inodes.add(inode)

    selection.hasHardLinks ||= isRepeat
    if (!isRepeat || (replace ?? 'rename') === 'rename') selection.names.push(name)
  }

  // With nothing but locks named, they are what was meant.
  return selection.names.length > 0 ? selection : { names: [...byPath.values()], hasHardLinks: false }
}

function* realPathOf(name: string): Task<string> {
  return yield* realPath(absolutePath(name))
}

/** Another file's lock may have been released since the pattern matched it. */
function* isLock(path: string, lockPaths: Set<string>): Task<boolean> {
  const found = yield* inspect(path, Infinity)
  return found ? found.content.kind === 'record' : lockPaths.has(path)
}
