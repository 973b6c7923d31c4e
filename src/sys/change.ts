import nodeFs, { type FSWatcher } from 'node:fs'
import { step, type Task } from './task.js'
import { block, Queue, within } from './wait.js'

/** How long to sleep at most, in milliseconds. A blocking run never watches. */
interface Limits {
  watching: number
  otherwise: number
}

/** Sleeps until the file at `path` changes or goes, and says whether it did. */
export function sleepUntilChange(
  path: string,
  limits: Limits,
  signal: AbortSignal | undefined,
): Task<boolean> {
  const sync = (): boolean => {
    block(limits.otherwise)
    return false
  }

  const async = async (): Promise<boolean> => {
    const alarm = new Queue(0)
    let watcher: FSWatcher | undefined

    try {
      watcher = nodeFs.watch(path, () => alarm.leave()).on('error', () => {})
    } catch {
      // It is gone, or the system has no watches left. The timer remains.
    }

    try {
      return await alarm.enter(signal, within(watcher ? limits.watching : limits.otherwise))
    } finally {
      watcher?.close()
    }
  }

  return step(sync, async)
}
