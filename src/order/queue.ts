// Who goes next in this thread. Each file and each lock has a queue, and the first turn in a queue may run.
// A call joins at the end, or in front of the first turn that would deadlock with it.

import { clearTimeout, now, setTimeout } from '../sys/clock.js'
import { hasCode } from '../sys/platform/codes.js'
import { onAbort, runAsync, type Task, throwIfAborted } from '../sys/task.js'
import { LONGEST_TIMER } from '../sys/wait.js'
import { type Call, enclosing, type Hold, type Scope } from './scope.js'

/** How long an awaited call from inside an edit waits, in case the edit's callback ends without it. */
export const NESTED_MS = 1500

export interface TurnRequest {
  key: string
  signal?: AbortSignal | undefined
  /** The lock that the call takes once it has its turn. */
  lock?:
    | { path: string; timeout: number; reentrant?: boolean | undefined; signal?: AbortSignal | undefined }
    | undefined
  /** An edit's time in the queue counts towards its lock's timeout. */
  isEdit?: boolean | undefined
  /** Without it, the call counts as awaited. */
  call?: Call | undefined
  /** Default: those around the running code. */
  scopes?: Scope[]
  /** For a turn at a lock: when to stop waiting, by `now()`. Such a turn never goes ahead of an edit. */
  deadline?: number
}

interface Queue {
  turns: Turn[]
  /** When a turn last ended for another reason than a busy lock. */
  advancedAt: number
}

const queues = new Map<string, Queue>()
/** Awaited calls from inside a callback that have been in their queues for NESTED_MS. */
const overdue = new Set<Turn>()
/** Locks that were given out as handles. No scope shows which code holds them. */
export const handles = new Set<Hold>()

export class Turn implements Hold {
  readonly key: string
  readonly scopes: Scope[]
  isHeld = true
  hasTimedOut = false
  readonly #request: TurnRequest
  readonly #queue: Queue
  #since = now()
  /** It is overdue, and needs a lock that its own caller holds. */
  #isStuck = false
  #wake: (() => void) | undefined

  constructor(request: TurnRequest) {
    this.key = request.key
    this.scopes = request.scopes ?? enclosing()
    this.#request = request
    this.#queue = queues.get(this.key) ?? { turns: [], advancedAt: -Infinity }
    queues.set(this.key, this.#queue)

    const { turns } = this.#queue
    const holders = this.scopes.filter(({ kind }) => kind !== 'edit')
    const mayPass = (other: Turn): boolean =>
      this.#blockedBy(other, holders) !== undefined || this.#mayHoldLockOf(other)
    const place = holders.length > 0 || handles.size > 0 ? turns.findIndex(mayPass) : -1
    turns.splice(place < 0 ? turns.length : place, 0, this)
  }

  get isFirst(): boolean {
    return this.#queue.turns[0] === this
  }

  /** The turn just in front of this one. */
  get previous(): Turn | undefined {
    const { turns } = this.#queue
    return turns[turns.lastIndexOf(this) - 1]
  }

  /** When the wait for the call's lock ends, if that wait began in this queue. */
  get lockDeadline(): number | undefined {
    const { lock, isEdit } = this.#request
    if (!lock || !(isEdit || this.#isStuck)) return undefined

    return Math.max(this.#since, this.#queue.advancedAt) + lock.timeout
  }

  /** Waits until this turn is first, or has timed out. Whatever the outcome, the caller must `leave`. */
  async wait(): Promise<void> {
    const { call, deadline } = this.#request
    const scope = deadline === undefined ? this.scopes[0] : undefined
    let checkAt = scope ? now() + (scope.wasPassed ? 0 : NESTED_MS) : Infinity
    let output = this.#output()
    this.#throwIfAborted()

    while (!this.isFirst) {
      await this.#sleep(Math.min(this.#timeLeft(), checkAt - now()))
      this.#throwIfAborted()

      if (now() >= checkAt) {
        if (call?.isAwaited !== false && this.#output() === output) this.#goAhead()
        checkAt = this.scopes.some(({ isOpen }) => isOpen) ? now() + NESTED_MS : Infinity
        output = this.#output()
      }
      if (this.#timeLeft() <= 0) break
    }

    overdue.delete(this)
    this.hasTimedOut = !this.isFirst
  }

  /** Waits, runs `task` and leaves. The task runs after a timeout too, and must then throw ELOCKED. */
  async run<T>(task: Task<T>): Promise<T> {
    let hasAdvanced = false
    try {
      await this.wait()
      hasAdvanced = true
      return await runAsync(task)
    } catch (error) {
      if (hasCode(error, 'ELOCKED')) hasAdvanced = false
      throw error
    } finally {
      this.leave(hasAdvanced)
    }
  }

  /** `hasAdvanced` restarts the lock timeouts of the edits behind. */
  leave(hasAdvanced = false): void {
    const { turns } = this.#queue
    this.isHeld = false
    overdue.delete(this)
    turns.splice(turns.indexOf(this), 1)
    if (hasAdvanced) this.#queue.advancedAt = now()

    this.#wakeFirst()
  }

  #wakeFirst(): void {
    const [first] = this.#queue.turns
    if (first) first.#wake?.()
    else queues.delete(this.key)
  }

  /** Whether this turn cannot end before the callback of `scope` has. */
  #waitsFor(scope: Scope): boolean {
    return this.#needsLockOf(scope) || (scope.has(this.key) && !this.scopes.includes(scope))
  }

  #needsLockOf(scope: Scope): boolean {
    const { lock } = this.#request
    const mayReenter = scope.kind !== 'edit' && lock?.reentrant !== false && this.scopes.includes(scope)
    return scope.has(lock?.path) && !mayReenter
  }

  /** The scope that `other` waits for and this turn need not. Queueing behind `other` could then deadlock. */
  #blockedBy(other: Turn, scopes: Scope[]): Scope | undefined {
    return scopes.find((scope) => other.#waitsFor(scope) && !this.#needsLockOf(scope))
  }

  /** An unlocked call may come from the code that has a handle on the lock that `other` needs. */
  #mayHoldLockOf(other: Turn): boolean {
    const { lock, isEdit } = other.#request
    // Two writes keep their order regardless.
    if (!lock || this.#request.lock || !(isEdit || this.#request.isEdit)) return false

    return [...handles].some(({ key }) => key === lock.path)
  }

  /** Moves in front of the turns that wait for this call's callback, directly or through other callbacks. */
  #goAhead(): void {
    overdue.add(this)
    const waiting = new Set(this.scopes)
    for (const scope of waiting)
      for (const turn of overdue) if (turn.#waitsFor(scope)) for (const each of turn.scopes) waiting.add(each)

    const scopes = [...waiting]
    const { turns } = this.#queue
    const end = turns.indexOf(this)
    const start = turns.findIndex((other) => other === this || this.#blockedBy(other, scopes))
    this.#isStuck = scopes.some((scope) => this.#needsLockOf(scope))
    if (start === end) return

    const between = turns.slice(start, end + 1)
    const passed = this.#blockedBy(between[0] as Turn, scopes) as Scope
    passed.wasPassed = true

    // The callback's earlier calls come along, to stay in call order.
    const goes = (turn: Turn): boolean => turn.scopes[0] === this.scopes[0] && !turn.#needsLockOf(passed)
    const going = between.filter(goes)
    for (const turn of going) turn.#since = now()
    turns.splice(start, between.length, ...going, ...between.filter((turn) => !goes(turn)))
    this.#wakeFirst()
  }

  #output(): number {
    return this.scopes.reduce((sum, scope) => sum + scope.output(), 0)
  }

  #timeLeft(): number {
    const { deadline, lock } = this.#request
    if (deadline !== undefined) return deadline - now()

    const left = (this.lockDeadline ?? Infinity) - now()
    const isBehindLock = (this.#queue.turns[0] as Turn).#request.lock?.path === lock?.path
    return isBehindLock ? left : Math.max(left, NESTED_MS)
  }

  #throwIfAborted(): void {
    throwIfAborted(this.#request.signal)
    throwIfAborted(this.#request.lock?.signal)
  }

  /** Ends early when the turn has become first, or on abort. */
  async #sleep(ms: number): Promise<void> {
    const signals = [this.#request.signal, this.#request.lock?.signal]
    let timer: NodeJS.Timeout | undefined
    const listening = signals.map((signal) => onAbort(signal, () => this.#wake?.()))

    await new Promise<void>((wake) => {
      this.#wake = wake
      if (ms <= LONGEST_TIMER) timer = setTimeout(wake, Math.max(ms, 0))
    })

    clearTimeout(timer)
    for (const stop of listening) stop()
  }
}
