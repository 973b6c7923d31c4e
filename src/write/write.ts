// A write to one file or several, from its turn in the queue to the release of its locks.
// The locks come from the caller, so this file imports neither lock nor journal.

import { Turn, type TurnRequest } from '../order/queue.js'
import { type Call, type Hold, runIn, Scope } from '../order/scope.js'
import { afterChange, isCommitted } from '../sys/errors.js'
import { fold } from '../sys/names.js'
import { GONE, hasCode } from '../sys/platform/codes.js'
import { calling, finishing, forEveryOne, quietly, runAsync, runSync, type Task } from '../sys/task.js'
import { commit } from './commit.js'
import type { Request } from './options.js'
import type { CommitResult } from './result.js'
import { type Context, Shadow } from './shadow.js'
import { hasChanged, locate, makeDirectory, type Target, type WriteLock } from './target.js'

/** A write's share in a lock. */
export interface LockShare<Lock> extends Hold {
  readonly lock: Lock
  release(): Task
}

/** Takes the locks of `write.targets` and recovers their transactions. */
export type Prepare<Lock extends WriteLock> = (write: Write<Lock>) => Task

/** A plain write takes no lock and does not depend on the present content, so it needs no `Prepare`. */
export function isPlainWrite({ settings }: Request): boolean {
  const { lock, flag, skipIfUnchanged, detectConflict, backup } = settings
  return flag === 'w' && !(lock || skipIfUnchanged || detectConflict || backup)
}

/** Shadows and their locks. A commit, a discard or a failure removes what is left and releases the locks. */
export class Write<Lock extends WriteLock = WriteLock> {
  readonly targets: Target[]
  readonly turn: Turn | undefined
  readonly shadows: Shadow[] = []
  /** By the lock's path. */
  readonly shares = new Map<string | undefined, LockShare<Lock>>()
  /** For the result of each file. */
  readonly warnings: string[] = []
  /** The new content is in place and durable. */
  isCommitted = false
  readonly #created = new Map<Target, string | undefined>()

  private constructor(targets: Target[], turn: Turn | undefined) {
    this.targets = targets
    this.turn = turn
  }

  static *open<Lock extends WriteLock>(
    targets: Target[],
    prepare?: Prepare<Lock>,
    turn?: Turn,
  ): Task<Write<Lock>> {
    const write = new Write<Lock>(targets, turn)
    for (const target of targets) write.#created.set(target, yield* makeDirectory(target))

    if (prepare) yield* write.orDiscard(prepare(write))
    return write
  }

  contextOf(target: Target): Context<Lock> {
    return { lock: this.shares.get(target.lockPath)?.lock, created: this.#created.get(target) }
  }

  *openShadow(target: Target, reads?: boolean): Task<Shadow> {
    const shadow = yield* this.orDiscard(Shadow.open(target, { ...this.contextOf(target), reads }))
    this.shadows.push(shadow)
    return shadow
  }

  /** The scope for a callback that runs while this write has its turn and its locks. */
  scope(kind: Scope['kind'], more: Hold[] = this.turn ? [this.turn] : []): Scope {
    return new Scope(kind, [...this.shares.values(), ...more], () => this.shadows[0]?.content.size ?? 0)
  }

  *orDiscard<T>(task: Task<T>): Task<T> {
    try {
      return yield* task
    } catch (error) {
      const locks = [...this.shares.values()].map(({ lock }) => lock)
      const cause = yield* diagnose(error, locks)
      yield* quietly(this.discard())
      throw cause
    }
  }

  /** `publish` puts the shadows in place of the targets. */
  *commit(publish: Task): Task {
    yield* this.orDiscard(publish)
    this.isCommitted = true
    for (const { result } of this.shadows) result.warnings.unshift(...this.warnings)

    const onCommit = this.targets[0]?.settings.onCommit
    if (onCommit) yield* this.orDiscard(afterChange(runIn(this.scope('holder'), this.#announce(onCommit))))

    yield* quietly(this.#discardShadows())
    yield* afterChange(this.#release())
  }

  /** The shadows go first: once a lock is free, nobody would fence them off. */
  discard(): Task {
    return finishing(this.#discardShadows(), () => this.#release())
  }

  *#announce(onCommit: (result: CommitResult) => unknown): Task {
    for (const { result } of this.shadows) yield* calling(() => onCommit(result))
  }

  #discardShadows(): Task {
    return forEveryOne(this.shadows, (shadow) => shadow.discard())
  }

  #release(): Task {
    return forEveryOne([...this.shares.values()], (share) => share.release())
  }
}

/** If a shadow has vanished or a file has changed, the likely cause is a process that took over our lock. */
export function* diagnose(error: unknown, locks: WriteLock[]): Task<unknown> {
  if (isCommitted(error) || !hasCode(error, ...GONE, 'ECONFLICT')) return error

  for (const lock of locks) {
    yield* quietly(lock.verify())
    if (lock.loss) return lock.loss
  }
  return error
}

/** What makes a file's new content. */
export interface Writer {
  /** It reads the present content, through the shadow's `base`. */
  reads?: boolean
  /** `fill` waits for the user's code, which may make calls to the same file. */
  runsCallback?: boolean
  /** Lets one commit serve the next call too, if that has the same settings and the same `kind`. */
  coalesce?: { kind: unknown; add(later: Writer): void } | undefined
  fill(shadow: Shadow): Task
}

export interface Job extends Request {
  writer: Writer
}

/** Opens a shadow, has `writer` fill it, and commits. */
export function* writeTo<Lock extends WriteLock>(
  target: Target,
  writer: Writer,
  prepare?: Prepare<Lock>,
  turn?: Turn,
): Task<CommitResult> {
  const write = yield* Write.open([target], prepare, turn)
  const shadow = yield* write.openShadow(target, writer.reads)

  const scope = turn && writer.runsCallback ? write.scope('edit') : undefined
  yield* write.orDiscard(scope ? runIn(scope, writer.fill(shadow)) : writer.fill(shadow))

  if (scope?.wasPassed && (yield* quietly(hasChanged(target.path, shadow.original))))
    write.warnings.push(
      `'${target.path}' was written by a call from inside this one, and that version was replaced.`,
    )

  yield* write.commit(commit(shadow))
  return shadow.result
}

export function runJobSync<Lock extends WriteLock>(job: Job, prepare?: Prepare<Lock>): CommitResult {
  return runSync(writeTo(runSync(locate(job)), job.writer, prepare))
}

/** Runs `job` after the earlier calls to its file. */
export async function runJob<Lock extends WriteLock>(
  job: Job,
  prepare?: Prepare<Lock>,
  call?: Call,
): Promise<CommitResult> {
  const target = await runAsync(locate(job))
  const turn = queueFor(target, { isEdit: job.writer.reads, call })
  return await turn.run(writeTo(target, job.writer, prepare, turn))
}

/** Joins the queue of a file. Names that some filesystem takes for one name share a queue. */
export function queueFor({ path, lockPath, settings }: Target, request: Partial<TurnRequest>): Turn {
  const lock = settings.lock && { ...settings.lock, path: lockPath as string }
  return new Turn({ key: `file ${fold(path)}`, signal: settings.signal, lock, ...request })
}
