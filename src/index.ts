export {
  acquireLock,
  acquireLockSync,
  inspectLock,
  type Lock,
  type LockStatus,
  type LockSync,
  withLock,
  withLockSync,
} from './lock/lock.js'
export type { LockOptions } from './lock/options.js'
export { ShadowFile, withShadowFile, withShadowFiles } from './shadow/file.js'
export { ShadowFileSync, withShadowFileSync } from './shadow/file-sync.js'
export type { CommitResult, WriteOptions } from './shadow/options.js'
export type { Data } from './shadow/stage.js'
export { type SweepOptions, sweep } from './shadow/sweep.js'
export type { ShadowFileState } from './shadow/transaction.js'
export { type Source, type WriteFileOptions, writeFile, writeFileSync } from './shadow/write-file.js'
export { type LockOwner, ShadowFileError } from './system/errors.js'
export type { FilePath } from './system/paths.js'
