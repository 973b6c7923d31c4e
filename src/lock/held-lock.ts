import nodePath from 'node:path'
import { explaining, type LockOwner, messageOf, ShadowFileError } from '../sys/errors.js'
import { self } from '../sys/platform/process.js'
import { step, type Task } from '../sys/task.js'
import { settlesIn } from '../sys/wait.js'
import { fenceOff } from './fence.js'
import { Heartbeat } from './heartbeat.js'
import type { Inspection } from './inspect.js'
import type { LockFile } from './lock-file.js'
import type { Note } from './record.js'

const LAST_BEAT_MS = 2000

/** A lock that this thread has taken, until it is released or found to be lost. */
export class HeldLock {
  readonly path: string
  readonly owner: LockOwner
  readonly #file: LockFile
  /** The stale lock that this one replaced. */
  readonly #loser: Inspection | undefined
  readonly #heartbeat: Heartbeat
  readonly #covered = new Set<string>()
  #loss: ShadowFileError | undefined
  #controller: AbortController | undefined
  #releasing = false

  constructor(file: LockFile, loser: Inspection | undefined) {
    this.path = file.path
    this.owner = { pid: process.pid, host: self().host, since: file.since }
    this.#file = file
    this.#loser = loser
    this.#heartbeat = new Heartbeat(file, (failure) => this.#releasing || this.#lose(failure))
  }

  get token(): string {
    return this.#file.token
  }

  get fence(): string | undefined {
    return this.#file.fence
  }

  get isLocal(): boolean {
    return this.#file.isLocal
  }

  get recoveredFrom(): LockOwner | undefined {
    return this.#loser?.owner
  }

  get isReleasing(): boolean {
    return this.#releasing
  }

  /** Set once the lock is known to be lost. */
  get loss(): ShadowFileError | undefined {
    return this.#loss
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    if (this.#loss) this.#controller.abort(this.#loss)
    return this.#controller.signal
  }

  /** Throws ECOMPROMISED unless the lock is ours at this moment. */
  *verify(): Task {
    if (this.#loss) throw this.#loss

    const isOurs = yield* explaining('check the lock', this.path, this.#file.isOurs())
    if (!isOurs) this.#lose()
    if (this.#loss) throw this.#loss
  }

  /** An error of its own for one piece of work that the loss cut short. */
  lossDuring(work: string): ShadowFileError {
    return new ShadowFileError('ECOMPROMISED', this.path, `was lost during ${work}.`, { cause: this.#loss })
  }

  note(note: Note): Task<unknown> {
    return this.#file.note(note)
  }

  /** Prepares for shadows in `directory`: earlier holders' go, and a later taker will know to look there. */
  *cover(directory: string): Task {
    const home = nodePath.dirname(this.path)
    if (directory === home || this.#covered.has(directory)) return

    // The loser's own notes mislead if it saw the directories under other names, as a container does.
    yield* fenceOff(this.#loser, directory)

    const relative = nodePath.relative(home, directory)
    const inherited =
      this.#loser?.content.kind === 'record' && this.#loser.content.directories.includes(relative)
    if (!inherited) yield* this.note({ directory: relative })
    this.#covered.add(directory)
  }

  *release(): Task {
    this.#releasing = true

    try {
      const wasOurs = yield* explaining('release the lock', this.path, this.#file.release())
      if (!wasOurs) this.#lose()
    } finally {
      // Not sooner: the release may wait long for a thread.
      this.#heartbeat.stop()
    }

    // On a share, a removed record keeps its name for as long as a beat has it open.
    const { pending } = this.#heartbeat
    if (pending)
      yield* step(
        () => {},
        () => settlesIn(pending, LAST_BEAT_MS).then(() => {}),
      )
  }

  #lose(cause?: unknown): void {
    const what =
      cause === undefined
        ? 'was taken over or removed while this process held it'
        : `is about to expire, as its heartbeat fails: ${messageOf(cause)}`
    const problem = `${what}. Take the lock again and redo the work.`

    this.#heartbeat.stop()
    this.#loss ??= new ShadowFileError(
      'ECOMPROMISED',
      this.path,
      problem,
      cause === undefined ? {} : { cause },
    )
    this.#controller?.abort(this.#loss)
  }
}
