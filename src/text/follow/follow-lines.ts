import { onAbort, throwIfAborted } from '../../sys/abort.js'
import { absolutePath, type FilePath } from '../../sys/paths.js'
import { runAsync, runSync } from '../../sys/task.js'
import { checkOptions, oneOf, type Rules, SIGNAL, SIZE } from '../../sys/validate.js'
import { ENCODING, type TextEncoding } from '../encoding.js'
import { lineLimit } from '../lines.js'
import { Alarm } from './alarm.js'
import type { Batch } from './cursor.js'
import { Follower } from './follower.js'

/** The options of `followLines`. */
export interface FollowOptions {
  /** `'end'` passes over the lines that are complete at the time of the call. Default `'start'`. */
  from?: 'start' | 'end'
  /** For a file without a byte-order mark. Default `'utf8'`. */
  encoding?: TextEncoding
  /** A longer line is refused with EFBIG. Default 64 MiB. */
  maxLineBytes?: number
  signal?: AbortSignal
}

type Lines = AsyncGenerator<string, void, undefined>

const RULES: Rules = { from: oneOf('start', 'end'), encoding: ENCODING, maxLineBytes: SIZE, signal: SIGNAL }

/**
 * Yields a file's complete lines, without their endings, as another program adds them. It waits for a missing
 * file, and goes on through replacement, rotation and truncation, until `break` or an abort.
 * @throws An AbortError, EILSEQ for bytes that the encoding does not allow, EFBIG for too long a line, and
 * EISDIR or EINVAL for what is not a regular file. All come from the loop, not from the call.
 * @example
 * for await (const line of followLines('app.log')) {
 *   console.log(line)
 *   if (line.endsWith('up')) break
 * }
 */
export function followLines(path: FilePath, options?: FollowOptions): Lines {
  let loop: Loop
  try {
    loop = new Loop(absolutePath(path), options)
  } catch (error) {
    return failing(error)
  }

  // A generator's own `return` waits behind a pending `next`, which in a quiet file is for ever.
  const lines = loop.lines()
  const finish = lines.return.bind(lines)
  lines.return = (value) => {
    void loop.close()
    return finish(value)
  }
  return lines
}

// biome-ignore lint/correctness/useYield: it fails before the first line
async function* failing(error: unknown): Lines {
  throw error
}

/** Looks, yields and waits in turn. It reads only when asked for a line, so a slow consumer costs no memory. */
class Loop {
  readonly #signal: AbortSignal | undefined
  readonly #follower: Follower
  readonly #alarm: Alarm
  #look: Promise<Batch | undefined> | undefined
  #closing: Promise<void> | undefined

  constructor(path: string, given: FollowOptions | undefined) {
    const { from, encoding, maxLineBytes, signal } = checkOptions(path, given, RULES)
    throwIfAborted(signal)

    this.#signal = signal
    this.#follower = new Follower({ path, encoding, lineLimit: lineLimit(maxLineBytes), signal })
    this.#alarm = new Alarm()

    // Blocking, so that a line that is added right after the call is not passed over.
    if (from === 'end') runSync(this.#follower.skipToEnd())
  }

  async *lines(): Lines {
    // An abort frees the file even if no more lines are asked for.
    const stopListening = onAbort(this.#signal, () => void this.close())

    try {
      while (this.#goesOn()) {
        this.#look = runAsync(this.#follower.next())
        const batch = await this.#look

        for (const line of batch?.lines ?? []) {
          if (!this.#goesOn()) return
          yield line
        }
        if (!this.#goesOn()) return

        if (batch?.failure) throw batch.failure
        if (!batch) await this.#alarm.wait(this.#follower.file)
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
    throwIfAborted(this.#signal)
    return !this.#closing
  }

  async #release(): Promise<void> {
    this.#alarm.close()

    // No read may be in flight when its descriptor is closed. The loop reports a failed one.
    await this.#look?.catch(() => {})
    await runAsync(this.#follower.close())
  }
}
