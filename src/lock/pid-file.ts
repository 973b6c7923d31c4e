import type { Stats } from 'node:fs'
import nodePath from 'node:path'
import { now, wallClock } from '../sys/clock.js'
import { unless } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { refreshDirectory } from '../sys/name-cache.js'
import { NO_FENCE, randomHex } from '../sys/names.js'
import { BUSY, DENIED, GONE, hasCode, METADATA_REFUSED, NO_LINKS, NOT_SHARED } from '../sys/platform/codes.js'
import { PLAIN_FILE } from '../sys/platform/files.js'
import { self } from '../sys/platform/process.js'
import { type Fenced, makeReadable, Scratch } from '../sys/scratch.js'
import { isLocal } from '../sys/status.js'
import { finishing, orUndo, quietly, type Task, together } from '../sys/task.js'
import { openingBriefly } from '../sys/wait.js'
import { KeptDescriptor } from './descriptor.js'
import { cancelTakeovers } from './fence.js'
import { LockFile } from './lock-file.js'
import { formatNote, formatRecord, type Note } from './record.js'

/** Whoever cannot read a record cannot tell that its holder has died. */
const MODE = 0o644
/** How opening or reading the path shows that no file of ours is there. */
const NOT_OURS = [...GONE, 'ENOTDIR', 'EISDIR', 'ELOOP', 'ESPIPE']
/** Long enough for another waiter to close the old record again. */
const RENAME_PATIENCE_MS = 300
/** FAT's mtimes are the coarsest, at two seconds. */
const COARSEST_TICK_MS = 2500

/** The PID lock: a file that holds our record. */
export class PidFile extends LockFile {
  readonly fence: string
  readonly #record: Buffer
  /** With its notes. */
  #length: number
  #kept: KeptDescriptor | undefined
  /** The record's status when it was made, if that was on a local filesystem. */
  #local: Stats | undefined
  #device = 0
  #hasWindowsRules: boolean | undefined
  #mtime = { value: 0, seenAt: now() }

  constructor(path: string, terms: { stale: number; wrapper?: boolean }, fence = randomHex(12)) {
    super(path, terms.stale)
    const { token, stale } = this
    const since = this.since.toISOString()

    this.fence = fence
    this.#record = Buffer.from(formatRecord(self(), { token, fence, since, stale, wrapper: terms.wrapper }))
    this.#length = this.#record.length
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
  replace(guard: Fenced, notes: Note[], mayReplace: () => Task<boolean>): Task<boolean> {
    // The aside carries the guard's fence id: whoever cancels this takeover removes it, and the rename fails.
    const aside = Scratch.beside(this.path, guard)
    return this.attempt(finishing(this.#rename(aside, notes, mayReplace), () => quietly(aside.remove())))
  }

  *isOurs(): Task<boolean> {
    let isOurs = false

    try {
      isOurs = yield* this.#findRecord()
      return isOurs
    } finally {
      if (!isOurs) this.#kept?.doubt()
    }
  }

  *#findRecord(): Task<boolean> {
    const kept = this.#kept?.isOpen ? this.#kept : undefined

    try {
      if (kept && this.#inode) return yield* kept.use((fd) => this.#isAtPath(fd))

      // NFS 4 would open the file that it remembers under the name, and read our record from its cache.
      if (!this.isLocal) yield* refreshDirectory(nodePath.dirname(this.path))
      return yield* this.#openIfOurs(fs.O_RDONLY)
    } catch (error) {
      // After a setuid the path may be out of reach. Whoever replaces or removes the record unlinks it.
      if (kept && hasCode(error, ...DENIED)) return yield* kept.use(isLinked)
      if (hasCode(error, ...NOT_OURS)) return false
      throw error
    }
  }

  note(note: Note): Task<boolean> {
    // The leading newline ends any note that a full disk cut short.
    const bytes = Buffer.from(`\n${formatNote(note)}`)
    const position = this.#length

    this.#length += bytes.length
    return this.#changeIfOurs((fd) => fs.write(fd, bytes, position))
  }

  protected *touch(): Task<boolean> {
    if (this.#local && !this.#kept) {
      const touched = yield* quietly(touchByName(this.path, this.#local))
      if (touched) return true
    }

    return yield* this.#changeIfOurs((fd) => this.#moveMtime(fd))
  }

  protected *unlink(): Task {
    // Elsewhere, a file that is removed while open lingers under some name.
    if (!this.#inode) yield* this.close()
    yield* together(fs.remove(this.path), this.close())
  }

  protected *close(): Task {
    const kept = this.#kept
    this.#kept = undefined
    if (kept) yield* kept.close()
  }

  *#link(aside: Scratch): Task<boolean> {
    yield* this.#write(aside, this.#record)

    try {
      yield* fs.link(aside.path, this.path)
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

    try {
      yield* orUndo(this.#write(file, this.#record), () => file.remove())
    } catch (error) {
      if (hasCode(error, 'EEXIST', ...BUSY)) return false
      throw error
    }
    file.disown()

    yield* cancelTakeovers(this.path)
    return yield* this.#confirm()
  }

  *#rename(aside: Scratch, notes: Note[], mayReplace: () => Task<boolean>): Task<boolean> {
    yield* this.#write(aside, Buffer.concat([this.#record, Buffer.from(notes.map(formatNote).join(''))]))

    const agreed = yield* mayReplace()
    if (!agreed) return false

    // The aside is gone if the takeover was cancelled, but also if NFS sent the rename twice.
    yield* unless([...GONE, 'EISDIR'], aside.renameTo(this.path, RENAME_PATIENCE_MS))
    return yield* this.#confirm()
  }

  #write(file: Scratch, bytes: Buffer): Task {
    return openingBriefly(this.#writeRecord(file, bytes))
  }

  *#writeRecord(file: Scratch, bytes: Buffer): Task {
    yield* file.create(MODE)
    this.countAsBeat()

    const [stats] = yield* together(fs.fstat(file.fd), fs.write(file.fd, bytes, 0))
    if ((stats.mode & MODE) !== MODE) yield* makeReadable(file)
    this.#length = bytes.length
    this.#device = stats.dev
    this.#mtime = { value: stats.mtimeMs, seenAt: now() }

    this.#kept = KeptDescriptor.reserve()
    const local = yield* isLocal(file.path, stats)
    this.#local = local ? stats : undefined

    // Elsewhere the record is opened anew under its own name, if the filesystem lets us.
    let keepsThis = this.#inode !== undefined
    if (this.#kept && !local) keepsThis = yield* cannotReopen(file.path, stats)

    if (keepsThis) this.#kept?.keep(file.takeDescriptor(), stats.dev)
    else yield* file.close()
  }

  /** Checks that the record at the path is ours, and has it open from then on. */
  *#confirm(): Task<boolean> {
    const [kept, inode] = [this.#kept, this.#inode]
    if (inode) return isSameFile(yield* fs.lstat(this.path), inode)

    const isOurs = yield* unless([...DENIED, ...BUSY], this.isOurs())
    if (!isOurs || !kept || kept.isOpen) return isOurs ?? false

    const fd = yield* fs.open(this.path, fs.O_RDWR | PLAIN_FILE, 0)
    kept.keep(fd, this.#device)
    return yield* this.#holdsRecord(fd)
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
    return fs.whenFree(() => openingBriefly(fs.withOpen(this.path, flags | PLAIN_FILE, use)), NOT_SHARED)
  }

  *#isAtPath(fd: number): Task<boolean> {
    const [entry, intact] = yield* together(fs.lstat(this.path), this.#holdsRecord(fd))
    return intact && isSameFile(entry, this.#inode)
  }

  *#holdsRecord(fd: number): Task<boolean> {
    const start = yield* fs.read(fd, Buffer.allocUnsafe(this.#record.length), 0)
    return start.equals(this.#record)
  }

  /** A write needs no ownership, as setting the time does, and takes the time from the filesystem's clock. */
  *#moveMtime(fd: number): Task {
    yield* fs.write(fd, this.#record.subarray(0, 1), 0)
    const written = yield* this.#mtimeHasMoved(fd)

    // After a write, SMB can show the writer a new time, and other clients the old one until the file is closed.
    this.#hasWindowsRules ??= yield* fs.hasWindowsRules(this.path)
    if (written && !this.#hasWindowsRules) return

    const time = new Date(wallClock())
    yield* unless(METADATA_REFUSED, fs.futimes(fd, time, time))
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

  const time = new Date(wallClock())
  yield* fs.lutimes(path, time, time)
  return true
}

function isSameFile(a: Stats | undefined, b: Stats | undefined): boolean {
  return a !== undefined && a.ino === b?.ino && a.dev === b.dev
}

function* isLinked(fd: number): Task<boolean> {
  const stats = yield* unless(GONE, fs.fstat(fd))
  return stats !== undefined && stats.nlink > 0
}

/** Where new files belong to someone else, the descriptor that made one may be the only one that can write it. */
function* cannotReopen(path: string, { uid }: Stats): Task<boolean> {
  if (uid === (process.geteuid?.() ?? uid)) return false

  const fd = yield* unless(DENIED, fs.open(path, fs.O_RDWR | PLAIN_FILE, 0))
  if (fd !== undefined) yield* fs.close(fd)
  return fd === undefined
}
