import type { Stats } from 'node:fs'
import { dirname } from 'node:path'
import { now } from '../sys/clock.js'
import { succeeds, unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { NO_FENCE, randomHex } from '../sys/names.js'
import { isLocal, refreshDirectory } from '../sys/paths.js'
import {
  BUSY,
  DENIED,
  GONE,
  hasCode,
  METADATA_REFUSED,
  NO_DESCRIPTORS,
  NO_LINKS,
  NOT_SHARED,
} from '../sys/platform/codes.js'
import { effectiveUser, isSameFile, PLAIN_FILE } from '../sys/platform/files.js'
import { descriptorLimit, kernelLockHolder, threadId } from '../sys/platform/holder.js'
import { self } from '../sys/platform/process.js'
import { type Fenced, makeReadable, Scratch } from '../sys/scratch.js'
import { finishing, orUndo, quietly, type Task, together, withBlocking } from '../sys/task.js'
import { openingBriefly } from '../sys/wait.js'
import { cancelTakeovers, LockFile } from './lock-file.js'
import { formatNote, formatRecord, MAX_BYTES, type Note } from './record.js'

/** Whoever cannot read a record cannot tell that its holder has died. */
const MODE = 0o644
/** How opening or reading the path shows that no file of ours is there. */
const NOT_OURS = [...GONE, 'ENOTDIR', 'EISDIR', 'ELOOP', 'ESPIPE']
/** Long enough for another waiter to close the old record again. */
const RENAME_PATIENCE_MS = 300
/** FAT's mtimes are the coarsest, at two seconds. */
const COARSEST_TICK_MS = 2500
/** Asking the kernel about flock(2) takes 10 ms, so a release does it only after holding the lock this long. */
const FLOCK_CHECK_AFTER_MS = { job: 50, other: 1000 }
const ALWAYS_KEPT_OPEN = 8

/** The PID lock: a file that holds our record. */
export class PidFile extends LockFile {
  readonly fence: string
  readonly #record: Buffer
  readonly #notes: Buffer[] = []
  readonly #checkFlockFrom: number
  /** The length of the record with its notes. */
  #length: number
  /** The last check found more bytes in the file than that, which another program wrote. */
  #hasData = false
  #isFlocked = false
  #kept: KeptDescriptor | undefined
  /** The record's status when it was made, if that was on a local filesystem. */
  #local: Stats | undefined
  #device = 0
  #hasWindowsRules: boolean | undefined
  #mtime = { value: 0, seenAt: now() }

  constructor(path: string, terms: { stale: number; wrapper?: boolean }, fence = randomHex(12)) {
    super(path, terms.stale)
    const { token, stale } = this
    const { wrapper } = terms
    const since = this.since.toISOString()

    this.fence = fence
    this.#record = Buffer.from(
      formatRecord(self(), { token, fence, since, stale, wrapper, threadId: threadId() }),
    )
    this.#length = this.#record.length
    this.#checkFlockFrom = now() + FLOCK_CHECK_AFTER_MS[wrapper ? 'job' : 'other']
  }

  get isLocal(): boolean {
    return this.#local !== undefined
  }

  /** Set where the inode number tells that the file at the path is the one that we keep open. */
  get #inode(): Stats | undefined {
    return this.#kept && this.#local
  }

  /** The record is written aside and linked, so it appears complete. */
  create(): Task<boolean> {
    const aside = Scratch.beside(this.path, this, NO_FENCE)
    return this.attempt(finishing(this.#link(aside), () => quietly(aside.remove())))
  }

  /** Renames our record over a stale one, if `mayReplace` still agrees once the record is ready. */
  replace(guard: Fenced, directories: string[], mayReplace: () => Task<boolean>): Task<boolean> {
    for (const directory of directories) this.#addNote({ directory })

    // The temp record carries the guard's fence id: whoever cancels this takeover removes it, and the rename fails.
    const aside = Scratch.beside(this.path, guard)
    return this.attempt(finishing(this.#rename(aside, mayReplace), () => quietly(aside.remove())))
  }

  *isOurs(): Task<boolean> {
    const kept = this.#kept?.isOpen ? this.#kept : undefined

    try {
      if (kept && this.#inode) return yield* kept.use((fd) => this.#isAtPath(fd))

      // NFS 4 would open the file that it remembers under the name, and read our record from its cache.
      if (!this.isLocal) yield* refreshDirectory(dirname(this.path))
      return yield* this.#openIfOurs(fs.O_RDONLY)
    } catch (error) {
      // After a setuid the path may be out of reach. Whoever replaces or removes the record unlinks it.
      if (kept && hasCode(error, ...DENIED)) return yield* kept.use(isLinked)
      if (hasCode(error, ...NOT_OURS)) return false
      throw error
    }
  }

  *note(note: Note): Task<boolean> {
    const position = this.#length
    const bytes = this.#addNote(note)

    // A job may be appending to the file, and only O_APPEND cannot overwrite that. The kept descriptor lacks the flag.
    const appending = this.#openIfOurs(fs.O_RDWR | fs.O_APPEND, (fd) => fs.write(fd, bytes, null))
    const appended = yield* unless([...NOT_OURS, ...DENIED, ...NO_DESCRIPTORS], appending)
    return appended ?? (yield* this.#changeIfOurs((fd) => fs.write(fd, bytes, position)))
  }

  #addNote(note: Note): Buffer {
    const bytes = Buffer.from(formatNote(note))
    this.#notes.push(bytes)
    this.#length += bytes.length
    return bytes
  }

  /** If flock(1) has come to hold our file and we unlinked it, a second flock could run beside the first. */
  override *release(): Task<boolean> {
    if (this.#local && now() >= this.#checkFlockFrom)
      this.#isFlocked = (yield* kernelLockHolder(this.#local)) !== undefined
    return yield* super.release()
  }

  protected *touch(): Task<boolean> {
    // A beat must not write to data that is being moved into the record's place.
    if (this.keptData) return false

    if (this.#local && !this.#kept) {
      const touched = yield* quietly(touchByName(this.path, this.#local))
      if (touched) return true
    }

    return yield* this.#changeIfOurs((fd) => this.#moveMtime(fd))
  }

  protected *unlink(): Task {
    if (this.#hasData || this.#isFlocked) {
      this.keptData = this.#hasData
      const removal = this.#changeIfOurs((fd) => removeParts(fd, [this.#record, ...this.#notes]))
      return void (yield* withBlocking('none', removal))
    }

    // On NFS and under Windows's rules, a file that is removed while open lingers under some name.
    if (!this.#inode) yield* this.close()
    yield* fs.remove(this.path)
  }

  protected *close(isLost = false): Task {
    const kept = this.#kept
    this.#kept = undefined

    if (isLost && kept?.isOpen) yield* quietly(this.#noteRelease(kept))
    if (kept) yield* kept.close()
  }

  /** A lost record may live on in a directory that was renamed, where it would count as held for as long as we live. */
  *#noteRelease(kept: KeptDescriptor): Task {
    // A lock also seems lost when a mock of `fs` has ended. The number may then be one of the application's descriptors.
    const { dev } = yield* fs.fstat(kept.fd)
    if (dev !== this.#device) kept.fd = -1

    const isOurs = kept.isOpen && (yield* this.#holdsRecord(kept.fd))
    if (isOurs && !this.#hasData)
      yield* fs.write(kept.fd, Buffer.from(formatNote({ released: true })), this.#length)
  }

  *#link(aside: Scratch): Task<boolean> {
    yield* openingBriefly(this.#write(aside))

    try {
      yield* fs.linkOnce(aside.path, this.path)
    } catch (error) {
      if (hasCode(error, ...NO_LINKS, ...BUSY)) return yield* this.#createInPlace()
      if (!hasCode(error, 'EEXIST')) throw error

      // Over NFS, a link that worked can be sent again and then report EEXIST.
      const worked = yield* this.#confirm()
      if (!worked) return false
    }

    // A taker may be about to replace an earlier holder's record, and would replace ours.
    yield* together(quietly(aside.remove()), cancelTakeovers(this.path))
    return yield* this.#confirm()
  }

  /** Without hard links the file is empty for a moment, and a long pause there lets another take it. */
  *#createInPlace(): Task<boolean> {
    const file = new Scratch(this.path)
    yield* this.close()

    const writing = orUndo(openingBriefly(this.#write(file)), () => file.remove())
    const made = yield* succeeds(['EEXIST', ...BUSY], writing)
    if (!made) return false
    file.disown()

    yield* cancelTakeovers(this.path)
    return yield* this.#confirm()
  }

  *#rename(aside: Scratch, mayReplace: () => Task<boolean>): Task<boolean> {
    yield* openingBriefly(this.#write(aside))

    const agreed = yield* mayReplace()
    if (!agreed) return false

    // The temp record is gone if the takeover was cancelled, but also if NFS sent the rename twice.
    yield* unless([...GONE, 'EISDIR'], aside.renameTo(this.path, RENAME_PATIENCE_MS))
    return yield* this.#confirm()
  }

  *#write(file: Scratch): Task {
    yield* file.create(MODE)
    this.countAsBeat()

    const bytes = Buffer.concat([this.#record, ...this.#notes])
    const [stats] = yield* together(fs.fstat(file.fd), fs.write(file.fd, bytes, 0))
    if ((stats.mode & MODE) !== MODE) yield* makeReadable(file)
    this.#device = stats.dev
    this.#mtime = { value: stats.mtimeMs, seenAt: now() }

    this.#kept = KeptDescriptor.reserve()
    const local = yield* isLocal(file.path, stats)
    this.#local = local ? stats : undefined

    // On other filesystems the record is opened anew under its own name, if the filesystem lets us.
    let keepsThis = this.#inode !== undefined
    if (this.#kept && !local) keepsThis = yield* cannotReopen(file.path, stats)

    if (keepsThis && this.#kept) this.#kept.fd = file.takeDescriptor()
    else yield* file.close()
  }

  /** Checks that the record at the path is ours, and has it open from then on. */
  *#confirm(): Task<boolean> {
    const [kept, inode] = [this.#kept, this.#inode]
    if (inode) return isSameFile(yield* fs.lstat(this.path), inode)

    const isOurs = yield* unless([...DENIED, ...BUSY], this.isOurs())
    if (!isOurs || !kept || kept.isOpen) return isOurs ?? false

    kept.fd = yield* fs.openOnce(this.path, fs.O_RDWR | PLAIN_FILE)
    return yield* this.#holdsRecord(kept.fd)
  }

  *#changeIfOurs(change: (fd: number) => Task): Task<boolean> {
    if (!this.#kept?.isOpen) {
      const changed = yield* unless(NOT_OURS, this.#openIfOurs(fs.O_RDWR, change))
      return changed ?? false
    }

    return yield* this.#kept.use((fd) => changeIf(this.isOurs(), fd, change))
  }

  /** Checks and acts through one descriptor, so it can never touch a later holder's file. */
  #openIfOurs(flags: number, change?: (fd: number) => Task): Task<boolean> {
    const use = (fd: number): Task<boolean> => changeIf(this.#holdsRecord(fd), fd, change)
    return fs.whenFree(
      () => openingBriefly(fs.withOpen(this.path, flags | PLAIN_FILE, use, fs.openOnce)),
      NOT_SHARED,
    )
  }

  *#isAtPath(fd: number): Task<boolean> {
    const entry = yield* fs.lstat(this.path)
    return isSameFile(entry, this.#inode) && (yield* this.#holdsRecord(fd))
  }

  *#holdsRecord(fd: number): Task<boolean> {
    const bytes = yield* fs.read(fd, Buffer.allocUnsafe(this.#length + 1), 0, this.#length)
    this.#hasData = bytes.length > this.#length
    return bytes.subarray(0, this.#record.length).equals(this.#record)
  }

  /** A write needs no ownership, as setting the time does, and takes the time from the filesystem's clock. */
  *#moveMtime(fd: number): Task {
    yield* fs.write(fd, this.#record.subarray(0, 1), 0)
    const written = yield* this.#mtimeHasMoved(fd)

    // After a write, SMB can show the writer a new time, and other clients the old one until the file is closed.
    this.#hasWindowsRules ??= yield* fs.hasWindowsRules(this.path)
    if (written && !this.#hasWindowsRules) return

    yield* unless(METADATA_REFUSED, fs.touch(fd))
    const set = yield* this.#mtimeHasMoved(fd)
    if (!set && now() - this.#mtime.seenAt > COARSEST_TICK_MS)
      throw new Error('its modification time does not move')
  }

  /** Asking also makes an NFS client send the write. */
  *#mtimeHasMoved(fd: number): Task<boolean> {
    const { mtimeMs } = yield* fs.fstat(fd)
    if (mtimeMs === this.#mtime.value) return false

    this.#mtime = { value: mtimeMs, seenAt: now() }
    return true
  }
}

function* changeIf(check: Task<boolean>, fd: number, change?: (fd: number) => Task): Task<boolean> {
  const isOurs = yield* check
  if (isOurs && change) yield* change(fd)
  return isOurs
}

/** For a process that is short of descriptors. At worst it gives a successor's record one beat too many. */
function* touchByName(path: string, made: Stats): Task<boolean> {
  const found = yield* fs.lstat(path)
  if (!isSameFile(found, made) || !made.birthtimeMs || found?.birthtimeMs !== made.birthtimeMs) return false

  yield* fs.touch(path)
  return true
}

/** Cuts `parts` out of a file. It works in place, as another program may still have the file open. */
function* removeParts(fd: number, parts: Buffer[]): Task {
  const buffer = Buffer.allocUnsafe(MAX_BYTES)
  const longest = Math.max(...parts.map(({ length }) => length))
  const left = new Set(parts)
  let bytes = Buffer.alloc(0)
  let readTo = 0
  let writtenTo = 0

  for (let isAtEnd = false; !isAtEnd; ) {
    const more = yield* fs.read(fd, buffer, readTo)
    readTo += more.length
    isAtEnd = more.length === 0
    bytes = Buffer.concat([bytes, more])

    for (const part of left) {
      const at = bytes.indexOf(part)
      if (at < 0) continue
      bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + part.length)])
      left.delete(part)
    }

    // A part may go on in the next block.
    const ready = isAtEnd ? bytes.length : Math.max(bytes.length - longest, 0)
    yield* fs.write(fd, bytes.subarray(0, ready), writtenTo)
    writtenTo += ready
    bytes = bytes.subarray(ready)
  }

  yield* fs.ftruncate(fd, writtenTo)
}

function* isLinked(fd: number): Task<boolean> {
  const stats = yield* unless(GONE, fs.fstat(fd))
  return stats !== undefined && stats.nlink > 0
}

/** Where new files belong to someone else, the descriptor that made one may be the only one that can write it. */
function* cannotReopen(path: string, { uid }: Stats): Task<boolean> {
  if (uid === (effectiveUser() ?? uid)) return false

  const fd = yield* unless(DENIED, fs.openOnce(path, fs.O_RDWR | PLAIN_FILE))
  if (fd !== undefined) yield* fs.close(fd)
  return fd === undefined
}

let reserved = 0
let allowed: number | undefined

/** A record that stays open while its lock is held, and so stays writable whatever happens to the process's rights. */
class KeptDescriptor {
  fd = -1
  #users = 1

  /** Locks get an eighth of the process's descriptors. Any further lock opens its record each time. */
  static reserve(): KeptDescriptor | undefined {
    if (reserved >= ALWAYS_KEPT_OPEN) allowed ??= descriptorLimit() / 8
    if (reserved >= Math.max(allowed ?? 0, ALWAYS_KEPT_OPEN)) return undefined

    reserved++
    return new KeptDescriptor()
  }

  get isOpen(): boolean {
    return this.fd >= 0
  }

  /** A heartbeat may still be queued when the lock is released, and must not write to the next file with this number. */
  *use<T>(work: (fd: number) => Task<T>): Task<T> {
    this.#users++
    try {
      return yield* work(this.fd)
    } finally {
      yield* this.close()
    }
  }

  /** The owner calls this once. The last user's call closes. */
  *close(): Task {
    if (--this.#users > 0) return

    reserved--
    if (this.isOpen) yield* quietly(fs.close(this.fd))
  }
}
