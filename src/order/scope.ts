// Which of the package's callbacks the running code is inside.
import { AsyncLocalStorage } from 'node:async_hooks'
import { runAsync, runSync, step, type Task } from '../sys/task.js'

const storage = new AsyncLocalStorage<Scope[]>()
/** The runs in progress, and whether each is still followed into its async work. */
const runs = new WeakMap<Scope, { isFollowed: boolean }>()
let followed = 0
// A blocking callback's extent is the stack, which needs no async tracking.
let blocking: Scope[] = []

/** The extent of one callback, with all the async work that it starts. */
export class Scope {
  /** A task that outlives the callback is no longer inside it. */
  get isOpen(): boolean {
    return runs.has(this)
  }

  /** Whether code in here has the lock at `path` for as long as it runs. */
  holds(_path: string): boolean {
    return false
  }

  /** Throws if code in here may not lock this file or take this lock. */
  admit(_path: string): void {}

  /** Before Node 24, following async work slows every promise in the process. */
  stopFollowing(): void {
    const run = runs.get(this)
    if (run) stopFollowing(run)
  }
}

/** The open scopes around the running code, innermost first. */
export function enclosing(): Scope[] {
  return [...blocking, ...(storage.getStore() ?? [])].filter((scope) => scope.isOpen)
}

/** Runs a task that calls the caller's code. */
export function runIn<T>(scopes: Scope[], task: Task<T>): Task<T> {
  return step(
    () => runBlocking(scopes, task),
    () => runFollowed(scopes, task),
  )
}

function runBlocking<T>(scopes: Scope[], task: Task<T>): T {
  const outer = blocking
  blocking = [...scopes, ...outer]
  for (const scope of scopes) runs.set(scope, { isFollowed: false })

  try {
    return runSync(task)
  } finally {
    for (const scope of scopes) runs.delete(scope)
    blocking = outer
  }
}

async function runFollowed<T>(scopes: Scope[], task: Task<T>): Promise<T> {
  const run = { isFollowed: true }
  const store = [...scopes, ...enclosing()]
  followed++
  for (const scope of scopes) runs.set(scope, run)

  try {
    return await storage.run(store, () => runAsync(task))
  } finally {
    for (const scope of scopes) runs.delete(scope)
    stopFollowing(run)
  }
}

function stopFollowing(run: { isFollowed: boolean }): void {
  if (run.isFollowed && --followed === 0) storage.disable()
  run.isFollowed = false
}
