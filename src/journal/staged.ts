// A target's staged versions. An empty directory stands for "no file".
import nodePath from 'node:path'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { DENIED, GONE, hasCode } from '../sys/platform/codes.js'
import type { Task } from '../sys/task.js'
import { stagedPath, type Version } from './names.js'

const REMOVED = 'removed'

/** The name is ours alone, so EEXIST is NFS sending the call twice. */
export function stageAbsence(target: string, id: string, version: Version): Task<unknown> {
  return unless(['EEXIST'], fs.mkdir(stagedPath(target, id, version), { recursive: false }))
}

/** Removes a target. An unlink could come late and hit a later file. A rename into a directory that is gone cannot. */
export function* moveOut(target: string, id: string, version: Version): Task {
  const staged = stagedPath(target, id, version)

  try {
    yield* fs.rename(target, nodePath.join(staged, REMOVED))
  } catch (error) {
    const isShutOut = yield* isShutOutOf(staged, error)
    if (!isShutOut) throw error

    yield* fs.rename(target, stagedPath(target, id, 'out'))
  }
}

export function* discardStaged(target: string, id: string, version: Version): Task {
  const [staged, out] = [stagedPath(target, id, version), stagedPath(target, id, 'out')]

  const stats = yield* fs.lstat(staged)
  if (stats && !stats.isDirectory()) {
    yield* fs.remove(staged)
    return
  }

  if (stats) yield* removeDirectory(staged, out)
  yield* fs.remove(out)
}

function* removeDirectory(staged: string, out: string): Task {
  try {
    // A file that someone has open lingers after its unlink on NFS and Windows, and would keep the directory too.
    yield* unless(GONE, fs.rename(nodePath.join(staged, REMOVED), out))
  } catch (error) {
    const isShutOut = yield* isShutOutOf(staged, error)
    if (!isShutOut) throw error

    // If the file is in there, the directory has done its work and is only litter.
    yield* unless([...GONE, 'ENOTEMPTY', 'EEXIST'], fs.rmdir(staged))
    return
  }

  yield* unless(GONE, fs.rmdir(staged))
}

/** In a directory that several users share, the one who recovers may not be the one who staged. */
function* isShutOutOf(staged: string, error: unknown): Task<boolean> {
  if (!hasCode(error, ...DENIED)) return false

  const stats = yield* fs.lstat(staged)
  return stats !== undefined && stats.uid !== (process.geteuid?.() ?? stats.uid)
}
