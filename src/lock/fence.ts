// A check before a rename leaves a gap. Removing the file that would be renamed does not.
import nodePath from 'node:path'
import { now } from '../sys/clock.js'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { companionPath, hash, parseShadowName } from '../sys/names.js'
import { DENIED, GONE } from '../sys/platform/codes.js'
import { quietly, type Task } from '../sys/task.js'
import type { Inspection } from './inspect.js'
import type { LockRecord } from './record.js'

const LISTING_MS = 1000

/** Removes the shadows that earlier holders wrote in `directory`, so that one who wakes up has nothing to rename. */
export function* fenceOff(loser: Inspection | undefined, directory: string): Task {
  if (loser?.content.kind !== 'record') return
  const { record } = loser.content

  if (loser.verdict === 'dead') yield* quietly(removeLitter(record, directory))
  else yield* removeShadows(record.fence, directory)
}

/** A process that died with a thousand locks needs one listing, as it has made nothing since the first was taken. */
let lastListing: { key: string; at: number; names: string[] } | undefined

function* removeLitter({ fence, pid, start, thread }: LockRecord, directory: string): Task {
  const key = `${pid} ${start} ${thread?.pid} ${directory}`
  // Without a start time, the same PID soon after may be another process.
  const isListed = start !== undefined && lastListing?.key === key && now() - lastListing.at < LISTING_MS

  if (!isListed) {
    const names = yield* shadowsIn(directory)
    lastListing = { key, at: now(), names }
  }
  yield* removeFrom(directory, lastListing?.names ?? [], fence)
}

/** All holders of a guard share one fence id, so their records-to-be can be found without knowing who they were. */
export function guardFence(guardPath: string): string {
  return `0000${hash(nodePath.basename(guardPath))}`
}

/** After this, any takeover that succeeds has seen the record that is at `lockPath` now. */
export function* cancelTakeovers(lockPath: string): Task {
  const guard = companionPath(lockPath, 'guard')
  const isTakingOver = yield* unless(DENIED, fs.lstat(guard))

  if (isTakingOver) yield* unless(DENIED, removeShadows(guardFence(guard), nodePath.dirname(guard)))
}

function* removeShadows(fence: string, directory: string): Task {
  const names = yield* shadowsIn(directory)
  yield* removeFrom(directory, names, fence)
}

function* shadowsIn(directory: string): Task<string[]> {
  const names = yield* unless([...GONE, 'ENOTDIR'], fs.readdir(directory))
  return names?.filter((name) => name.includes('.v1-')) ?? []
}

function* removeFrom(directory: string, names: string[], fence: string): Task {
  for (const name of names) {
    if (name.includes(fence) && parseShadowName(name)?.fence === fence)
      yield* fs.remove(nodePath.join(directory, name))
  }
}
