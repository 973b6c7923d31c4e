// Opens a file that others may be replacing.
import { hasCode } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { checkRegular } from '../sys/kinds.js'
import { refreshName } from '../sys/name-cache.js'
import { BUSY_AT_OPEN, STALE_DESCRIPTOR } from '../sys/platform/codes.js'
import { FOR_READING } from '../sys/platform/reading.js'
import { quietly, type Task } from '../sys/task.js'
import { sleep } from '../sys/wait.js'

const ATTEMPTS = 50

/** `undefined` if the file is missing. The caller checks what it has opened, with `checkRegular`. */
export function* openToRead(path: string): Task<number | undefined> {
  yield* refreshName(path)

  try {
    return yield* fs.open(path, FOR_READING, 0)
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined

    // A socket cannot be opened at all, and the system's error does not say why.
    const stats = yield* quietly(fs.stat(path))
    if (stats) checkRegular(path, stats, 'read')
    throw error
  }
}

/** Repeats `attempt`, for a little over a second, while a replacement of the file gets in its way. */
export function* patiently<T>(
  attempt: () => Task<T>,
  signal: AbortSignal | undefined,
  alsoPassing: string[] = [],
): Task<T> {
  for (let count = 1; ; count++) {
    try {
      return yield* attempt()
    } catch (error) {
      if (count === ATTEMPTS || !hasCode(error, ...STALE_DESCRIPTOR, ...BUSY_AT_OPEN, ...alsoPassing))
        throw error
    }
    yield* sleep(count, signal)
  }
}
