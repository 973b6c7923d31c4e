// `followLines`: the loop that looks at the file, yields its lines and waits for more.

import nodeFs from 'node:fs'
import { checkOptions, FUNCTION, type Rules, SIGNAL, SIZE } from '../../sys/arguments.js'
import { clearTimeout, setTimeout } from '../../sys/clock.js'
import { absolutePath, type FilePath } from '../../sys/paths.js'
import { abortable, onAbort, runAsync, runSync, throwIfAborted, withCallers } from '../../sys/task.js'
import { ENCODING, type TextEncoding } from '../encoding.js'
import { INVALID } from '../read.js'
import { formatCursor, parseCursor } from './cursor.js'
import { type Batch, Follower, type Outcome } from './follower.js'

/** The options of `followLines`. */
export interface FollowOptions {
  /** A saved `cursor`, or `'end'` to pass over the lines that are complete at the call. Default `'start'`. */
  from?: 'start' | 'end' | (string & {}) | undefined
  /** Called, and awaited, when lines may have been lost because the old content is out of reach. */
  onGap?: (() => unknown) | undefined
  /** For a file without a byte-order mark. Default `'utf8'`. */
  encoding?: TextEncoding | undefined
  /** `'replace'` gives U+FFFD for bytes that cannot be decoded. Default `'error'`, which is EILSEQ. */
  invalid?: 'error' | 'replace' | undefined
  /** A longer line is refused with EFBIG. Default 64 MiB. */
  maxLineBytes?: number | undefined
  signal?: AbortSignal | undefined
}

/** What `followLines` returns. */
export interface FollowedLines extends AsyncGenerator<string, void, undefined> {
  /** The place after the line last yielded. Store it, and pass it as `from` in any later process. */
  readonly cursor: string
}

const RULES: Rules = {
  from: ["'start', 'end' or a cursor", (value) => typeof value === 'string'],
  onGap: FUNCTION,
  encoding: ENCODING,
  invalid: INVALID,
  maxLineBytes: SIZE,
  signal: SIGNAL,
}

/** NFS gives no events, so the file is polled too. */
const POLL_MS = 250

/**
 * Yields a file's complete lines, without their endings, as another program adds them. It waits for a missing
 * file, and goes on through replacement, rotation and truncation, until `break` or an abort.
 * @throws An AbortError, a TypeError for a damaged cursor, EILSEQ for bytes that the encoding does not allow, EFBIG
 * for too long a line, and EISDIR or EINVAL for what is not a regular file. All come from the loop, not from the call.
 * @example
 * for await (const line of followLines('app.log')) {
 *   console.log(line)
 *   if (line.endsWith('up')) break
 * }
 */
export function followLines(path: FilePath, options?: FollowOptions): FollowedLines {
  let loop: Loop
  try {
    loop = new Loop(absolutePath(path), options)
  } catch (error) {
    // A caller who saves the cursor in a `finally` keeps the one that it had.
    return Object.assign(failing(error), { cursor: String(options?.from ?? 'start') })
  }

  // A generator's own `return` waits behind a pending `next`, which in a quiet file is for ever.
  const lines = loop.lines()
  const finish = lines.return.bind(lines)
  lines.return = (value) => {
    void loop.close()
    return finish(value)
  }
  return Object.defineProperty(lines, 'cursor', { get: () => loop.cursor }) as FollowedLines
}

// biome-ignore lint/correctness/useYield: it fails before the first line
async function* failing(error: unknown): AsyncGenerator<string, void, undefined> {
  throw error
}

/** It reads only when asked for a line, so a slow consumer costs no memory. */
class Loop {
  readonly #options: FollowOptions
  readonly #follower: Follower
  #look: Promise<Outcome> | undefined
  #closing: Promise<void> | undefined
  /** The batch of the line last yielded, and that line's index. */
  #batch: Batch | undefined
  #index = 0
  #watcher: { key: string; close(): void } | undefined
  /** Whether the watcher has fired since the last wait. */
  #hasEvent = false
  #wake: (() => void) | undefined

  constructor(path: string, given: FollowOptions | undefined) {
    this.#options = checkOptions(path, given, RULES)
    const { from = 'start', signal } = this.#options
    throwIfAborted(signal)

    const saved = from === 'start' || from === 'end' ? [] : parseCursor(path, from)
    this.#follower = new Follower({ ...this.#options, path }, saved)
    // Blocking, so that a line that is added right after the call is not passed over.
    if (from === 'end') runSync(this.#follower.look(true))
  }

  get cursor(): string {
    return this.#batch?.cursorAfter(this.#index) ?? formatCursor(this.#follower.firstMarks)
  }

  async *lines(): AsyncGenerator<string, void, undefined> {
    const { onGap, signal } = this.#options
    // An abort frees the file even if no more lines are asked for.
    const stopListening = onAbort(signal, () => void this.close())

    try {
      while (this.#goesOn()) {
        this.#look = runAsync(this.#follower.look())
        const outcome = await this.#look
        if (!this.#goesOn()) return

        if (outcome === 'wait') await this.#wait()
        if (outcome === 'gap') await abortable(Promise.resolve(onGap?.()), signal)
        if (typeof outcome === 'string') continue

        for (let index = 0; index < outcome.lines.length; index++) {
          this.#batch = outcome
          this.#index = index
          yield outcome.lines[index] as string
          if (!this.#goesOn()) return
        }
        if (outcome.failure) throw withCallers(outcome.failure)
      }
    } finally {
      stopListening()
      await this.close()
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#release()
    return this.#closing
  }

  #goesOn(): boolean {
    throwIfAborted(this.#options.signal)
    return !this.#closing
  }

  async #release(): Promise<void> {
    this.#watcher?.close()
    this.#wake?.()

    // No read may be in flight when its descriptor is closed. The loop reports a failed one.
    await this.#look?.catch(() => {})
    await runAsync(this.#follower.close())
  }

  /** Resolves at a sign of change, or when it is time to poll. */
  async #wait(): Promise<void> {
    // A watcher stays with its file through a rename, so each file gets its own.
    if (this.#follower.watched?.key !== this.#watcher?.key) this.#watch()

    if (!this.#hasEvent) {
      let timer: NodeJS.Timeout | undefined
      await new Promise<void>((resolve) => {
        this.#wake = resolve
        timer = setTimeout(resolve, POLL_MS)
      })
      clearTimeout(timer)
    }
    this.#hasEvent = false
  }

  #watch(): void {
    const { watched } = this.#follower
    const onEvent = (): void => {
      this.#hasEvent = true
      this.#wake?.()
    }

    let watcher: nodeFs.FSWatcher | undefined
    this.#watcher?.close()
    this.#watcher = watched && { key: watched.key, close: () => watcher?.close() }
    // A change before the watcher starts gives no event.
    onEvent()

    try {
      if (watched) watcher = nodeFs.watch(watched.path, { persistent: false }, onEvent).on('error', onEvent)
    } catch {
      // The system has no watchers left, or none for this filesystem. Polling sees everything, only later.
    }
  }
}
