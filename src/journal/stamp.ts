import type { Stats } from 'node:fs'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { builtIn } from '../sys/platform/built-in.js'
import { BUSY, DENIED, GONE } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import { isLocal, status } from '../sys/status.js'
import type { Task } from '../sys/task.js'
import type { Stamp } from './format.js'

/** Up to this size a file is known by its content, which also survives a copy of its directory. */
const HASHED_BYTES = 1024 * 1024

/** `null` if there is no file. */
export function* stampOf(path: string): Task<Stamp | null> {
  const stats = yield* status(path)
  if (!stats) return null

  const stamp: Stamp = { size: stats.size, mtime: stats.mtimeMs, access: accessOf(stats) }
  const local = yield* isLocal(path, stats)
  if (local) stamp.ino = stats.ino
  if (!stats.isFile() || stats.size > HASHED_BYTES) return stamp
  // Anyone can read a journal, and could guess a short secret from its hash.
  if (!(stats.mode & 0o004)) return stamp

  const reading = fs.withOpen(path, fs.O_RDONLY | PLAIN_FILE, (fd) =>
    fs.read(fd, Buffer.allocUnsafe(stats.size), 0),
  )
  const bytes = yield* unless([...GONE, ...DENIED, ...BUSY], reading)
  if (bytes) stamp.sha256 = builtIn('node:crypto').createHash('sha256').update(bytes).digest('hex')
  return stamp
}

function accessOf({ mode, uid, gid }: Stats): string {
  return `${(mode & 0o7777).toString(8)} ${uid}:${gid}`
}

/** Whether a chmod or chown would be undone. One of the whole tree has reached the staged file too. */
export function wouldLoseAccess(recorded: Stamp | null, present: Stamp | null, staged: Stats): boolean {
  if (!recorded?.access || !present || present.ino !== recorded.ino || !staged.isFile()) return false
  return present.access !== recorded.access && present.access !== accessOf(staged)
}

/** Whether nobody has so much as touched the file. */
export function isUntouched(a: Stamp | null, b: Stamp | null): boolean {
  if (!a || !b) return a === b
  return a.size === b.size && a.mtime === b.mtime && (a.ino ?? b.ino) === (b.ino ?? a.ino)
}

export function isSameVersion(a: Stamp | null, b: Stamp | null): boolean {
  return a?.sha256 && b?.sha256 ? a.sha256 === b.sha256 : isUntouched(a, b)
}
