// A call that a writer's callback makes on the same file, and then awaits, would wait for ever. This tells when.
import { now } from '../sys/clock.js'
import { enclosing, Scope } from './scope.js'
import { watched } from './watched.js'

/** A callback that has started a call and then ends within this time was not waiting for it. */
export const NESTED_MS = 500
/** Following a callback's async work is slow, so one that is called again and again is followed only at first. */
const FOLLOWED_STEPS = 5000
/** After that, a callback that stands still for this long is taken to be waiting for a call that came meanwhile. */
const STANDSTILL_MS = 5000

/** The scope of a writer's own code. */
export class Callback extends Scope {
  /** The calls that it has made, and that have not had their turn. */
  readonly waits = new Set<Wait>()
  /** Its unfinished calls that went through `nestable`, and whether anyone has asked for their results. */
  readonly calls = new Set<{ isAwaited: boolean }>()
  #steps = 0

  /** False only if it is known to have left all its calls to themselves. */
  get mayBeWaiting(): boolean {
    return this.waits.size > this.calls.size || [...this.calls].some(({ isAwaited }) => isAwaited)
  }

  get steps(): number {
    return this.#steps
  }

  /** The writer's code has been called once more. */
  step(): void {
    if (++this.#steps === FOLLOWED_STEPS) this.stopFollowing()
  }
}

/** Makes a public call, and lets the callbacks around it learn whether it is awaited. */
export function nestable<T>(start: () => Promise<T>): Promise<T> {
  const callers = enclosing().filter((scope) => scope instanceof Callback)
  if (callers.length === 0) return start()

  const call = { isAwaited: false }
  for (const caller of callers) caller.calls.add(call)

  const result = start().finally(() => {
    for (const caller of callers) caller.calls.delete(call)
  })
  return watched(result, (wantsValue) => {
    call.isAwaited ||= wantsValue
  })
}

/** One call's wait for its turn. */
export class Wait {
  readonly #began = now()
  readonly #callers: Callback[]
  readonly #ahead: () => Callback | undefined
  /** A callback that was under way, but no longer followed, when the call came. */
  readonly #suspect: { callback: Callback; steps: number } | undefined

  /** `scopes` are those around the call. `ahead` gives the callback of the turn that holds it up. */
  constructor(scopes: Scope[], ahead: () => Callback | undefined) {
    this.#callers = scopes.filter((scope) => scope instanceof Callback)
    this.#ahead = ahead
    for (const caller of this.#callers) caller.waits.add(this)

    const callback = ahead()
    if (callback?.isOpen && callback.steps >= FOLLOWED_STEPS)
      this.#suspect = { callback, steps: callback.steps }
  }

  get mayBeNested(): boolean {
    return this.#callers.length > 0 || this.#suspectStandsStill()
  }

  get isStuck(): boolean {
    const waited = now() - this.#began
    if (waited >= STANDSTILL_MS && this.#suspectStandsStill()) return true
    return waited >= NESTED_MS && this.#leadsTo(this, new Set())
  }

  end(): void {
    for (const caller of this.#callers) caller.waits.delete(this)
  }

  /** Whether the callback ahead of this call has made `other`, itself or through further callbacks. */
  #leadsTo(other: Wait, visited: Set<Callback>): boolean {
    const callback = this.#ahead()
    if (!callback?.isOpen || !callback.mayBeWaiting || visited.has(callback)) return false

    visited.add(callback)
    return callback.waits.has(other) || [...callback.waits].some((wait) => wait.#leadsTo(other, visited))
  }

  #suspectStandsStill(): boolean {
    const suspect = this.#suspect
    return suspect?.callback.isOpen === true && suspect.callback.steps === suspect.steps
  }
}
