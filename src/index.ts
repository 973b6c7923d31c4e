export type { UnfinishedTransaction } from './journal/recover.js'
export { type SweepOptions, sweep } from './journal/sweep.js'
export {
  type ReadJsonOptions,
  readJson,
  readJsonSync,
  type UpdateJsonOptions,
  updateJson,
  updateJsonSync,
} from './json/json.js'
export type { Schema, SchemaOption } from './json/schema.js'
export type { LockOptions } from './lock/options.js'
export {
  acquireLock,
  acquireLockSync,
  inspectLock,
  type Lock,
  type LockStatus,
  type LockSync,
  withLock,
  withLockSync,
} from './locks.js'
export type { Mode, OutputMode } from './streams/file-or-name.js'
export { fileOrName, type Output, openOutput } from './streams/file-or-name.js'
export { type Input, type InputSource, openInput } from './streams/input.js'
export type { OutputTarget } from './streams/output.js'
export { type LockOwner, ShadowFileError } from './sys/errors.js'
export type { FilePath } from './sys/paths.js'
export type { TextEncoding } from './text/encoding.js'
export { type FollowedLines, type FollowOptions, followLines } from './text/follow/follow-lines.js'
export type { EditOptions, RewriteOptions } from './text/options.js'
export { type ReadOptions, type ReadTextOptions, readText, readTextSync } from './text/read.js'
export { type Replacement, rewrite, rewriteLines } from './text/rewrite.js'
export type { UpdateOptions } from './text/update.js'
export { updateText, updateTextSync } from './text/update.js'
export type { Transaction } from './transaction/transaction.js'
export { withShadowFiles } from './transaction/with-shadow-files.js'
export { type TransactionOptions, withTransaction } from './transaction/with-transaction.js'
export type { Data } from './write/content.js'
export { ShadowFile, ShadowFileSync, withShadowFile, withShadowFileSync } from './write/file.js'
export type { WriteOptions } from './write/options.js'
export type { CommitResult } from './write/result.js'
export type { ShadowFileState } from './write/session.js'
export { type Source, type WriteFileOptions, writeFile, writeFileSync } from './write/write-file.js'
