import { basename } from 'node:path'
import { now } from './clock.js'
import { unless } from './errors.js'
import { onExit } from './exit.js'
import * as fs from './fs.js'
import { parseShadowName, shadowName, sibling } from './names.js'
import { GONE, hasCode, METADATA_REFUSED } from './platform/codes.js'
import { PLAIN_FILE } from './platform/files.js'
import { finishing, runSync, type Task } from './task.js'
import { block } from './wait.js'

/** The lock under which a file is made. Whoever takes that lock over removes the files that carry its fence id. */
export interface Fenced {
  readonly fence: string | undefined
}

/** A temporary file that does not outlive the process. */
export class Scratch {
  #path: string
  readonly #lock: Fenced | undefined
  #fd = -1
  #state: 'absent' | 'pending' | 'made' = 'absent'
  #cancelCleanUp: (() => void) | undefined

  constructor(path: string, lock?: Fenced) {
    this.#path = path
    this.#lock = lock
  }

  /** In the directory of `target`, under a name that no other process would choose. */
  static beside(target: string, lock?: Fenced, fence = lock?.fence): Scratch {
    const name = shadowName(basename(target), fence)
    return new Scratch(sibling(target, name), lock)
  }

  get path(): string {
    return this.#path
  }

  /** -1 while closed. */
  get fd(): number {
    return this.#fd
  }

  *create(mode: number): Task {
    this.#fd = yield* this.#make(fs.openOnce(this.#path, fs.O_RDWR | fs.O_CREAT | fs.O_EXCL, mode))
  }

  linkTo(existing: string): Task {
    // The name is ours alone, so EEXIST means that NFS sent the call twice.
    return this.#make(unless(['EEXIST'], fs.link(existing, this.#path)))
  }

  *reopen(): Task {
    yield* this.close()
    this.#fd = yield* fs.open(this.#path, fs.O_RDWR | PLAIN_FILE, 0)
  }

  /** The caller must close the descriptor. */
  takeDescriptor(): number {
    const fd = this.#fd
    this.#fd = -1
    return fd
  }

  *close(): Task {
    // The descriptor is gone even if close fails, and its number may be someone else's by then.
    const fd = this.takeDescriptor()
    if (fd >= 0) yield* fs.close(fd)
  }

  /** From then on, the file is no longer temporary. */
  *renameTo(path: string, patience?: number): Task {
    yield* fs.rename(this.#path, path, patience)
    this.disown()
  }

  /** Renames the file to a unique name, under which it outlasts the process. */
  *keepAs(path: string): Task {
    yield* renameToNewName(this.#path, path)
    this.#path = path
    this.disown()
  }

  /** Safe in any state. */
  remove(): Task {
    return finishing(this.close(), () => this.#unlink())
  }

  /** After this, neither `remove` nor the end of the process removes the file. */
  disown(): void {
    this.#state = 'absent'
    this.#cancelCleanUp?.()
    this.#cancelCleanUp = undefined
  }

  *#unlink(): Task {
    try {
      if (this.#state === 'made') yield* fs.remove(this.#path)
    } finally {
      this.disown()
    }
  }

  *#make<T>(creation: Task<T>): Task<T> {
    this.#cancelCleanUp = onExit(() => this.#removeAtExit(), this.#lock && [this.#lock])
    this.#state = 'pending'

    try {
      const made = yield* creation
      this.#state = 'made'
      return made
    } catch (error) {
      this.disown()
      throw error
    }
  }

  #removeAtExit(): void {
    // While the create is pending, a file at the path may be someone else's, unless the name is unique to us.
    const isPending = this.#state === 'pending'
    if (isPending && !parseShadowName(basename(this.#path))) return

    while (!runSync(fs.remove(this.#path)) && isPending && now() < exitDeadline()) block(1)
  }
}

let deadline: number | undefined

/** One allowance for all pending calls: some of them will have failed, and no file will come. */
function exitDeadline(): number {
  deadline ??= now() + 250
  return deadline
}

/** Runs `use` while an empty file is at the path of `probe`, to learn something about its directory. */
export function* probing<T>(probe: Scratch, use: () => Task<T>): Task<T> {
  yield* probe.create(0o600)
  return yield* finishing(use(), () => probe.remove())
}

/** Undoes the umask, where that is allowed. */
export function makeReadable(file: Scratch): Task {
  return unless(METADATA_REFUSED, fs.setMode(file, 0o644))
}

/** Renames to a name that nobody else would create. NFS can send the call twice, and report the second's failure. */
export function* renameToNewName(from: string, to: string): Task {
  try {
    yield* fs.rename(from, to)
  } catch (error) {
    if (!hasCode(error, ...GONE)) throw error

    const arrived = yield* fs.lstat(to)
    if (!arrived) throw error
  }
}
