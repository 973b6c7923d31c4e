// Any two paths may lead to one file. So paths are resolved in parallel, but the calls continue in call order.
// Calls for other paths skip a lookup that has stalled, as on a dead mount.
import { dirname } from 'node:path'
import { setTimeout } from '../sys/clock.js'
import { poolAnswers, stat } from '../sys/fs.js'
import { abortable, quietly, runAsync, runSync, step, type Task, waitFor } from '../sys/task.js'

const STALL_MS = 150

export interface Found {
  real: string
  /** The lookup stalled, and meanwhile a later call went ahead to the same file. */
  overtaken?: boolean
}

interface Lookup {
  result: Promise<Found>
  steps: number
  state: 'running' | 'stalled' | 'done'
  found?: Found
}

interface Caller {
  number: number
  path: string
  lookup: Lookup
  resume(result: Found | Promise<Found>): void
}

/** Concurrent calls with the same path and question share one lookup. */
const lookups = new Map<string, Lookup>()
const directories = new Map<string, { lookups: number; answer?: Promise<unknown> }>()
const waiting = new Set<Caller>()
/** For each file, the number of the last call that skipped a stalled lookup. */
const passed = new Map<string, number>()
let calls = 0
let watching = false

/** `question` tells apart the different lookups of one path. */
export function inCallOrder<T extends Found>(
  path: string,
  question: string,
  find: () => Task<T>,
  signal?: AbortSignal,
): Task<T> {
  return step(
    () => runSync(find()),
    () => abortable(joinLookup(path, `${question}\0${path}`, find), signal) as PromiseLike<T>,
  )
}

function joinLookup(path: string, key: string, find: () => Task<Found>): Promise<Found> {
  const lookup = lookups.get(key) ?? start(key, inAnsweringDirectory(dirname(path), find))

  return new Promise((resume) => {
    waiting.add({ number: calls++, path, lookup, resume })
    if (waiting.size > 1 && !watching) watchForStalls()
  })
}

/** Lookups in one dead directory must not take every thread of the pool, so all but the first share one stat. */
function* inAnsweringDirectory(path: string, find: () => Task<Found>): Task<Found> {
  const directory = directories.get(path) ?? { lookups: 0 }
  directories.set(path, directory)

  try {
    if (directory.lookups++ > 0) {
      const answer = directory.answer ?? runAsync(quietly(stat(path)))
      directory.answer = answer
      yield* waitFor(() => answer)
      if (directory.answer === answer) directory.answer = undefined
    }
    return yield* find()
  } finally {
    if (--directory.lookups === 0) directories.delete(path)
  }
}

function start(key: string, task: Task<Found>): Lookup {
  const lookup = { steps: 0, state: 'running' } as Lookup
  const finish = (found?: Found): void => {
    lookup.state = 'done'
    lookup.found = found
    lookups.delete(key)
    resumeInOrder()
  }

  lookup.result = runAsync(task, () => lookup.steps++)
  lookup.result.then(finish, () => finish())
  lookups.set(key, lookup)
  return lookup
}

function resumeInOrder(): void {
  const stalledPaths: string[] = []

  for (const call of waiting) {
    const { state, found, result } = call.lookup
    if (state === 'running') return
    if (state === 'stalled' && !stalledPaths.includes(call.path)) stalledPaths.push(call.path)
    if (stalledPaths.includes(call.path)) continue

    const overtaken = found && (passed.get(found.real) ?? -1) > call.number
    if (found && stalledPaths.length > 0 && !overtaken) passed.set(found.real, call.number)

    waiting.delete(call)
    call.resume(overtaken ? { ...found, overtaken } : (found ?? result))
  }

  if (stalledPaths.length === 0) passed.clear()
}

/** A lookup has stalled if it makes no step while the thread pool answers other calls. A busy pool is no stall. */
async function watchForStalls(): Promise<void> {
  const pause = (): Promise<unknown> => new Promise((resolve) => setTimeout(resolve, STALL_MS).unref())
  const running = (): Lookup[] => [...lookups.values()].filter(({ state }) => state === 'running')
  watching = true

  await pause()
  while (running().length > 0) {
    const suspects = running().map((lookup) => ({ lookup, steps: lookup.steps }))

    await poolAnswers()
    await pause()
    // After a blocked event loop, answers that came meanwhile are delivered after the timers.
    await poolAnswers()

    for (const { lookup, steps } of suspects)
      if (lookup.state === 'running' && lookup.steps === steps) lookup.state = 'stalled'
    resumeInOrder()
  }

  watching = false
}
