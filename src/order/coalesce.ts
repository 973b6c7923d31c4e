// Calls that are alike, and still in line one behind the other, share a turn.

import type { Task } from '../sys/task.js'
import { enclosing, type Scope } from './scope.js'
import { type Call, Turn } from './turns.js'

interface Shared<B, T> {
  batch: B
  result: Promise<T>
}

const offers = new WeakMap<
  Turn,
  { likeness: unknown; scope: Scope | undefined; shared: Shared<unknown, unknown> }
>()

/** The caller adds its part to the `batch` that it gets: the one of the turn that it joined, or else `fresh`. */
export function inSharedTurn<B, T>(
  call: Call,
  kind: object,
  fresh: B,
  work: (batch: B, turn: Turn) => Task<T>,
): Shared<B, T> {
  const likeness = [call.target, kind]
  const [scope] = enclosing()

  const last = Turn.lastWaiting(call)
  const offer = last && offers.get(last)
  if (offer && offer.scope === scope && alike(offer.likeness, likeness)) return offer.shared as Shared<B, T>

  const turn = new Turn(call)
  const shared = { batch: fresh, result: turn.take(() => work(fresh, turn)) }
  offers.set(turn, { likeness, scope, shared })
  return shared
}

/** Whether two calls ask for the same thing. Signals and callbacks count by identity. */
function alike(a: unknown, b: unknown): boolean {
  if (a === b) return true
  if (!isPlain(a) || !isPlain(b)) return false

  const keys = Object.keys(a)
  return keys.length === Object.keys(b).length && keys.every((key) => alike(a[key], b[key]))
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return value?.constructor === Object || Array.isArray(value)
}
