// Async writes and edits of one file take turns, in call order.

import { isLentOut, stillLocked } from '../lock/share.js'
import { now } from '../sys/clock.js'
import { hasCode, ShadowFileError } from '../sys/errors.js'
import { fold } from '../sys/names.js'
import { runAsync, type Task } from '../sys/task.js'
import { Queue } from '../sys/wait.js'
import type { Target } from '../write/target.js'
import { Callback, NESTED_MS, Wait } from './nesting.js'
import { enclosing, runIn, Scope } from './scope.js'

/** The calls for one file. */
class Line {
  readonly queue = new Queue()
  readonly turns = new Set<Turn>()
  #last: Turn | undefined
  #advancedAt = -Infinity

  get first(): Turn | undefined {
    return this.turns.values().next().value
  }

  get last(): Turn | undefined {
    return this.#last
  }

  /** When a turn last ended for another reason than a busy lock. */
  get advancedAt(): number {
    return this.#advancedAt
  }

  add(turn: Turn): void {
    this.turns.add(turn)
    this.#last = turn
  }

  advance(): void {
    this.#advancedAt = now()
  }

  has(test: (turn: Turn) => boolean): boolean {
    for (const turn of this.turns) if (test(turn)) return true
    return false
  }
}

/** By file. Names that some filesystem takes for one share a line. */
export type Lines = Map<string, Line>

const everyone: Lines = new Map()
/** For calls that must pass others who are waiting for them. */
const sideLines = new WeakMap<object, Lines>()

export interface Call {
  target: Target
  /** An edit counts its time in line as time spent waiting for its lock. */
  isEdit?: boolean
  /** Other than the thread's own. */
  lines?: Lines
}

export function inTurn<T>(call: Call, work: (turn: Turn) => Task<T>): Promise<T> {
  return new Turn(call).take(work)
}

/** One call's place in its line. */
export class Turn {
  /** The scope of `onCommit`, in which the file may be written again. */
  readonly afterCommit = new Scope()
  readonly #call: Call
  readonly #key: string
  readonly #scopes = enclosing()
  readonly #lines: Lines
  readonly #line: Line
  readonly #calledAt = now()
  #isWaiting = true
  #callback: Callback | undefined

  constructor(call: Call) {
    this.#call = call
    this.#key = fold(call.target.path)
    this.#lines = Turn.#linesFor(call, this.#key, this.#scopes)
    this.#line = this.#lines.get(this.#key) ?? new Line()

    this.#lines.set(this.#key, this.#line)
    this.#line.add(this)
  }

  /** The turn that `call` would come after, unless that has begun. */
  static lastWaiting(call: Call): Turn | undefined {
    const key = fold(call.target.path)
    const last = Turn.#linesFor(call, key, enclosing()).get(key)?.last
    if (!last) return undefined

    return last.#isWaiting ? last : undefined
  }

  get lockDeadline(): number | undefined {
    const { isEdit, target } = this.#call
    if (!isEdit || !target.settings.lock) return undefined

    return Math.max(this.#calledAt, this.#line.advancedAt) + target.settings.lock.timeout
  }

  async take<T>(work: (turn: Turn) => Task<T>): Promise<T> {
    await this.#wait()

    try {
      const result = await runAsync(work(this))
      this.#line.advance()
      return result
    } catch (error) {
      if (!hasCode(error, 'ELOCKED')) this.#line.advance()
      throw error
    } finally {
      this.#passOn()
    }
  }

  /** Runs a task that calls the writer's code, so that a call from there to this file does not wait for ever. */
  callOut<T>(task: Task<T>): Task<T> {
    this.#callback = new Callback()
    return runIn([this.#callback], task)
  }

  /** The writer's code has been called once more. */
  step(): void {
    this.#callback?.step()
  }

  /** A call passes those who cannot go on before it has ended. */
  static #linesFor({ target, isEdit, lines = everyone }: Call, key: string, scopes: Scope[]): Lines {
    const stepAside = (owner: object, mustPass: (turn: Turn) => boolean): void => {
      const own = sideLines.get(owner) ?? new Map()
      sideLines.set(owner, own)
      if (own.has(key) || lines.get(key)?.has(mustPass)) lines = own
    }

    // The caller may be the one who holds the lock.
    const waitsForCaller = (turn: Turn): boolean =>
      Boolean(isEdit || turn.#call.isEdit) && isLentOut(turn.#call.target.lockPath)
    if (!target.lockPath) stepAside(lines, waitsForCaller)
    for (const scope of scopes.toReversed()) stepAside(scope, (turn) => turn.#outlasts(scope, target.path))

    return lines
  }

  /** Whether this turn cannot end while `scope` is open, although a call for `path` in there could be served. */
  #outlasts(scope: Scope, otherPath: string): boolean {
    const { path, lockPath } = this.#call.target

    if (scope === this.afterCommit) return true
    if (scope === this.#callback) return otherPath !== path
    return lockPath !== undefined && scope.holds(lockPath) && !this.#scopes.includes(scope)
  }

  async #wait(): Promise<void> {
    const wait = new Wait(this.#scopes, () => this.#callbackAhead())
    const patience = (): number => {
      if (!wait.mayBeNested) return this.#lockTimeLeft()
      return wait.isStuck ? 0 : Math.min(NESTED_MS, this.#lockTimeLeft())
    }

    let entered = false
    try {
      entered = await this.#line.queue.enter(this.#call.target.settings.signal, patience)
      this.#isWaiting = false
      if (!entered) throw await this.#refusal()
    } finally {
      this.#isWaiting = false
      wait.end()
      if (!entered) this.#leaveLine()
    }
  }

  async #refusal(): Promise<Error> {
    const { path, settings, lockPath } = this.#call.target
    if (lockPath && settings.lock && this.#lockTimeLeft() <= 0)
      return runAsync(stillLocked(lockPath, settings.lock))

    const problem =
      'is being written by a call whose callback is waiting for this one. Make this call after that one, or from its onCommit.'
    return new ShadowFileError('EDEADLK', path, problem)
  }

  #callbackAhead(): Callback | undefined {
    const { first } = this.#line
    return first ? first.#callback : undefined
  }

  #lockTimeLeft(): number {
    const { lockDeadline } = this
    const { first } = this.#line
    if (lockDeadline === undefined || !first) return Infinity

    const left = lockDeadline - now()
    const isBehindLock = first.#call.target.lockPath === this.#call.target.lockPath
    return isBehindLock ? left : Math.max(left, NESTED_MS)
  }

  /** The next turn also waits for the calls that `onCommit` began and did not await. */
  #passOn(): void {
    const leave = (): void => {
      this.#leaveLine()
      this.#line.queue.leave()
    }

    const nested = sideLines.get(this.afterCommit)?.get(this.#key)
    if (nested) nested.queue.enter().then(leave)
    else leave()
  }

  #leaveLine(): void {
    this.#line.turns.delete(this)
    if (this.#line.turns.size === 0) this.#lines.delete(this.#key)
  }
}
