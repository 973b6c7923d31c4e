import nodePath, { dirname } from 'node:path'
import { clearInterval, now, setInterval } from '../sys/clock.js'
import { explaining, type LockOwner, messageOf, ShadowFileError } from '../sys/errors.js'
import { emitWarning } from '../sys/exit.js'
import { poolAnswers } from '../sys/fs.js'
import { HAS_FILESYSTEM_TYPES } from '../sys/platform/files.js'
import { self } from '../sys/platform/process.js'
import { runAsync, runSync, step, type Task, withBlocking } from '../sys/task.js'
import { settlesIn } from '../sys/wait.js'
import type { Inspection } from './inspect.js'
import { beatInterval, type LockFile } from './lock-file.js'
import type { Note } from './record.js'
import { fenceOff } from './take.js'

const LAST_BEAT_MS = 2000
/** A sound disk can take this long. */
const SLOW_DISK_MS = 250

/** All heartbeats share one question to a busy thread pool. */
let poolProbe: Promise<unknown> | undefined

/** A lock that this thread has taken, and its heartbeat, until it is released or found to be lost. */
export class HeldLock {
  readonly path: string
  readonly owner: LockOwner
  readonly token: string
  readonly fence: string | undefined
  readonly isLocal: boolean
  readonly recoveredFrom: LockOwner | undefined
  /** Set once the lock is known to be lost. */
  loss: ShadowFileError | undefined
  isReleasing = false
  readonly #file: LockFile
  /** The stale lock that this one replaced. */
  readonly #loser: Inspection | undefined
  readonly #interval: number
  readonly #heartbeat: NodeJS.Timeout
  readonly #covered = new Set<string>()
  #controller: AbortController | undefined
  #ticking = false
  /** A beat on the thread pool, which may outlast its tick. */
  #pendingBeat: Promise<boolean> | undefined

  constructor(file: LockFile, loser: Inspection | undefined) {
    const { pid, host } = self()
    this.path = file.path
    this.owner = { pid, ...(host && { host }), since: file.since }
    this.token = file.token
    this.fence = file.fence
    this.isLocal = file.isLocal
    this.recoveredFrom = loser?.content.kind === 'record' && loser.content.released ? undefined : loser?.owner
    this.#file = file
    this.#loser = loser
    this.#interval = beatInterval(file.stale)
    this.#heartbeat = setInterval(() => this.#tick(), this.#interval).unref()
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    if (this.loss) this.#controller.abort(this.loss)
    return this.#controller.signal
  }

  /** Throws ECOMPROMISED unless the lock is ours at this moment. */
  *verify(): Task {
    if (this.loss) throw this.loss

    const isOurs = yield* explaining('check the lock', this.path, this.#quickly(this.#file.isOurs()))
    if (!isOurs) this.#lose()
    if (this.loss) throw this.loss
  }

  /** An error of its own for one piece of work that the loss cut short. */
  lossDuring(work: string): ShadowFileError {
    return new ShadowFileError('ECOMPROMISED', this.path, `was lost during ${work}.`, { cause: this.loss })
  }

  note(note: Note): Task<unknown> {
    return this.#quickly(this.#file.note(note))
  }

  /** Prepares for temp files in `directory`: earlier holders' are removed, and a later taker will know to look there. */
  *cover(directory: string): Task {
    const home = dirname(this.path)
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
    this.isReleasing = true

    try {
      const wasOurs = yield* explaining('release the lock', this.path, this.#quickly(this.#file.release()))
      if (!wasOurs) this.#lose()
    } finally {
      // Not sooner: the release may wait long for a thread.
      clearInterval(this.#heartbeat)
    }

    if (this.#file.keptData)
      emitWarning(
        `'${this.path}' was written to while it was a lock file. That data was kept, so the file is no longer a lock. Lock another path, such as '${this.path}.lock'.`,
        { name: 'Warning', code: 'ENOTLOCK' },
      )

    // On a share, a removed record keeps its name for as long as a beat has it open.
    const pending = this.#pendingBeat
    if (pending)
      yield* step<unknown>(
        () => {},
        () => settlesIn(pending, LAST_BEAT_MS),
      )
  }

  #quickly<T>(task: Task<T>): Task<T> {
    return withBlocking(this.isLocal ? 'record' : 'none', task)
  }

  /** Being late is no loss: the beat checks whether the record is still ours. */
  async #tick(): Promise<void> {
    if (this.#ticking) return
    this.#ticking = true

    try {
      const isOurs = this.isLocal ? runSync(this.#file.beat()) : await this.#beatOnPool()
      if (!isOurs && !this.isReleasing) this.#lose()
    } catch (failure) {
      const { silence, stale } = this.#file
      const nextIsTooLate = silence + 1.25 * this.#interval >= stale
      if (nextIsTooLate && !this.isReleasing) this.#lose(failure)
    }

    this.#ticking = false
  }

  /** On the pool, a dead mount cannot stop the event loop. */
  async #beatOnPool(): Promise<boolean> {
    const { stale } = this.#file
    const interval = this.#interval

    this.#pendingBeat ??= runAsync(this.#file.beat()).finally(() => {
      this.#pendingBeat = undefined
    })
    const beat = this.#pendingBeat

    // Where mounts cannot be told apart most are local, so a pool without a free thread is no reason to miss a beat.
    if (!HAS_FILESYSTEM_TYPES && !(await settlesIn(beat, interval / 4))) {
      poolProbe ??= poolAnswers().then(() => {
        poolProbe = undefined
      })
      if (!(await settlesIn(poolProbe, interval / 4))) return runSync(this.#file.beat())
    }

    if (await settlesWhileLoopTurns(beat, Math.max(stale - 2 * interval, SLOW_DISK_MS))) return beat
    throw new Error("the filesystem does not answer, or Node's thread pool is busy")
  }

  #lose(cause?: unknown): void {
    const what =
      cause === undefined
        ? 'was taken over or removed while this process held it'
        : `is about to expire, as its heartbeat fails: ${messageOf(cause)}`
    const problem = `${what}. Take the lock again and redo the work.`

    clearInterval(this.#heartbeat)
    this.loss ??= new ShadowFileError(
      'ECOMPROMISED',
      this.path,
      problem,
      cause === undefined ? {} : { cause },
    )
    this.#controller?.abort(this.loss)
  }
}

/**
 * As `settlesIn`, but a blocked event loop or a sleeping machine does not use up `ms`.
 * Each call of a beat needs a turn of the loop, so the work is given 40 turns however long they take.
 */
async function settlesWhileLoopTurns(work: Promise<unknown>, ms: number): Promise<boolean> {
  const mostPerTurn = ms / 40

  for (let left = ms; left > 0; ) {
    const began = now()
    if (await settlesIn(work, mostPerTurn / 2)) return true
    left -= Math.min(now() - began, mostPerTurn)
  }
  return false
}
