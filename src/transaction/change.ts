import type { HeldLock } from '../lock/held-lock.js'
import { ShadowFileError } from '../sys/errors.js'
import type { Task } from '../sys/task.js'
import type { Settings } from '../write/options.js'
import type { Shadow } from '../write/shadow.js'
import type { Original } from '../write/target.js'

/** What a commit of several files does to one of them. */
export interface Change {
  path: string
  settings: Settings
  lock: HeldLock | undefined
  original: Original | undefined
  /** Sealed. Without one, the file is removed. */
  shadow: Shadow | undefined
}

export function shadowRemoved(path: string): ShadowFileError {
  return new ShadowFileError('ENOENT', path, 'cannot be written: its shadow file was removed.')
}

/** A way to make several changes, and to take them back if one fails. */
export interface Publisher {
  /** The slow work, which changes no target. */
  prepare(): Task
  /** An error without `committed: true` means that, after `discard`, every target is as it was. */
  publish(): Task
  /** Once the new names are durable. */
  complete(): Task
  /** Removes what is left. */
  discard(): Task
}
