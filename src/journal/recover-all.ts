// Ending the transactions that were cut off in one directory.
import nodePath from 'node:path'
import { inspect } from '../lock/inspect.js'
import { DEFAULT_STALE } from '../lock/options.js'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { defaultLockPath, parseShadowName, type Writer } from '../sys/names.js'
import { DENIED, GONE } from '../sys/platform/codes.js'
import type { Task } from '../sys/task.js'
import { isDead, isFromHere } from '../sys/writer.js'
import { loadPointer } from './load.js'
import { ifFree, recover } from './recover.js'

/** Gives the pointers that are gone by now. One transaction's error is thrown only after the others have had their turn. */
export function* recoverAll(pointers: string[], dryRun: boolean | undefined): Task<string[]> {
  const ended: string[] = []
  const errors: unknown[] = []

  for (const path of pointers) {
    try {
      const isEnded = yield* unless([...DENIED, ...GONE], recoverAt(path, dryRun))
      if (isEnded) ended.push(path)
    } catch (error) {
      errors.push(error)
    }
  }

  if (errors.length > 0) throw errors[0]
  return ended
}

function* recoverAt(path: string, dryRun: boolean | undefined): Task<boolean> {
  const pointer = yield* loadPointer(path)
  // It has gone with an earlier pointer of its transaction.
  if (!pointer) return !dryRun

  // One that is still being prepared may be under a lock other than the file's own.
  const writer = parseShadowName(pointer.draft) as Writer
  const isDraft = yield* fs.lstat(nodePath.join(pointer.home, pointer.draft))
  if (isDraft && isFromHere(writer) && !isDead(writer, 0, Infinity)) return false

  if (!dryRun) return yield* ifFree(pointer.target, (lock) => recover(pointer.target, lock))

  const lock = yield* unless(['ENOTLOCK'], inspect(defaultLockPath(pointer.target), DEFAULT_STALE))
  return lock?.verdict !== 'held'
}
