import nodePath from 'node:path'
import * as fs from '../sys/fs.js'
import { refreshDirectory } from '../sys/name-cache.js'
import type { Task } from '../sys/task.js'
import { loadJournal, loadPointer } from './load.js'
import { journalPath, pointerPath, stagedPath } from './names.js'

/** A transaction that is under way, or was cut off. */
export interface UnfinishedTransaction {
  /** Whether recovery will give the files their new content. Otherwise they keep, or get back, their old. */
  committed: boolean
  files: string[]
  /** Its journal, or the file's pointer if it has none. */
  journal: string
}

/** @internal Changes nothing. */
export function* describeTransaction(target: string): Task<UnfinishedTransaction | undefined> {
  yield* refreshDirectory(nodePath.dirname(target))
  const pointer = yield* loadPointer(pointerPath(target))
  if (!pointer) return undefined

  const { home, id, draft } = pointer
  const places: [path: string, committed: boolean][] = [
    [nodePath.join(home, draft), false],
    [journalPath(home, id, 'commit'), true],
    [journalPath(home, id, 'redo'), true],
    [journalPath(home, id, 'undo'), false],
  ]

  for (const [path, committed] of places) {
    const journal = yield* loadJournal(path, pointer)
    if (journal) return { committed, files: journal.entries.map((entry) => entry.path), journal: path }
  }

  // With nothing staged, the pointer is all that is left of a transaction that has ended.
  const isStaged = yield* fs.lstat(stagedPath(target, id, 'new'))
  return isStaged && { committed: false, files: [target], journal: pointerPath(target) }
}
