import nodePath from 'node:path'
import { type Directory, syncDirectory } from '../sys/directory.js'
import type { Task } from '../sys/task.js'

interface Terms {
  withAncestors: boolean
  /** The topmost directory that this write made. */
  created: string | undefined
  sync: ((directory: string) => Task<boolean>) | undefined
}

/** Fsyncs a file's directory, and after `mkdir` those above it. False if one that matters cannot be. */
export function* syncPathTo(directory: Directory, { withAncestors, created, sync }: Terms): Task<boolean> {
  const syncing = sync ? sync(directory.path) : directory.sync()
  let durable = yield* syncing
  if (!withAncestors) return durable

  // All ancestors, not only those that we made: another writer may have made one and not yet fsynced it.
  for (let path = directory.path; path !== nodePath.dirname(path); path = nodePath.dirname(path)) {
    const isOurs = created !== undefined && path.length >= created.length
    const synced = yield* (sync ?? syncDirectory)(nodePath.dirname(path))
    if (isOurs && !synced) durable = false
  }

  return durable
}
