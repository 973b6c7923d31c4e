import type { BigIntStats, Stats } from 'node:fs'
import { ShadowFileError } from './errors.js'

/** Names what stands where a regular file was expected. */
export function kindOf(stats: Stats | BigIntStats): string {
  if (stats.isDirectory()) return 'a directory'
  if (stats.isSymbolicLink()) return 'a symlink'
  if (stats.isFIFO()) return 'a FIFO'
  if (stats.isSocket()) return 'a socket'
  return stats.isBlockDevice() ? 'a block device' : 'a character device'
}

export function checkRegular(path: string, stats: Stats | BigIntStats, toBe: 'read' | 'replaced'): void {
  if (stats.isFile()) return

  const code = stats.isDirectory() ? 'EISDIR' : 'EINVAL'
  throw new ShadowFileError(code, path, `is ${kindOf(stats)}. Only a regular file can be ${toBe}.`)
}
