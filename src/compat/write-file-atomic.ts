// The API of write-file-atomic 7, quirks included. docs/migration.md lists the differences.

import { nestable } from '../order/scope.js'
import { reachable } from '../sys/fs.js'
import type { FilePath } from '../sys/paths.js'
import { step, type Task } from '../sys/task.js'
import { expose, finishWriting } from '../write/open-content.js'
import { request, type Settings } from '../write/options.js'
import type { Shadow } from '../write/shadow.js'
import { type Job, runJob, runJobSync } from '../write/write.js'

export interface Options {
  /** `false` leaves the owner as a new file would have it. Default: the target's. */
  chown?: { uid: number; gid: number } | false | null | undefined
  encoding?: BufferEncoding | null | undefined
  /** Default `true`. */
  fsync?: boolean | undefined
  /** `false` leaves the mode as a new file would have it. Default: the target's. */
  mode?: number | string | false | null | undefined
  /** Called with the temporary file's name, once that exists. */
  tmpfileCreated?: ((tmpfile: string) => unknown) | undefined
}

type Given = Options | BufferEncoding | null | undefined
type Callback = (error?: Error) => void

function translate(filename: FilePath | Buffer, data: unknown, given: Given, blocking: boolean): Job {
  const options = typeof given === 'string' ? { encoding: given } : (given ?? {})
  const { encoding, fsync, tmpfileCreated } = options
  // Its blocking function takes every falsy value as not given.
  const [mode, chown] = blocking
    ? [options.mode || null, options.chown || null]
    : [options.mode, options.chown]
  const asked = request(Buffer.isBuffer(filename) ? filename.toString() : filename, {
    encoding: encoding && Buffer.isEncoding(encoding) ? encoding : 'utf8',
    durability: fsync === false ? 'none' : 'full',
    mode: typeof mode === 'string' ? Number(`0o${mode}`) : typeof mode === 'number' ? mode : undefined,
    chown: chown === false ? { uid: -1, gid: -1 } : (chown ?? undefined),
    force: true,
  })

  const { access } = asked.settings
  const settings: Settings = {
    ...asked.settings,
    access: { ...access, mode: mode === false ? 'fresh' : access.mode, ifOwnerRefused: 'warn' },
  }

  function* fill(shadow: Shadow): Task {
    if (tmpfileCreated) {
      const name = yield* reachable(shadow.file.path)
      const tell = (): unknown => tmpfileCreated(name)
      yield* expose(shadow)
      yield* step(tell, tell)
    }

    shadow.content.add(ArrayBuffer.isView(data) ? data : String(data ?? ''))
    yield* finishWriting(shadow)
  }

  return { path: asked.path, settings, writer: { fill, runsCallback: Boolean(tmpfileCreated) } }
}

/**
 * Replaces a file, as write-file-atomic does.
 * @example
 * import writeFileAtomic from 'shadowfile/write-file-atomic'
 * await writeFileAtomic('state.json', JSON.stringify(state))
 */
function writeFileAtomic(filename: FilePath, data: unknown, options?: Given): Promise<void>
function writeFileAtomic(filename: FilePath, data: unknown, callback: Callback): void
function writeFileAtomic(filename: FilePath, data: unknown, options: Given, callback: Callback): void
function writeFileAtomic(
  filename: FilePath,
  data: unknown,
  third?: Given | Callback,
  fourth?: Callback,
): unknown {
  const [options, callback] = typeof third === 'function' ? [undefined, third] : [third, fourth]
  const written = nestable(async (call): Promise<undefined> => {
    await runJob(translate(filename, data, options, false), undefined, call)
  })
  return callback ? written.then(callback, callback) : written
}

/** The blocking twin. */
export function sync(filename: FilePath | Buffer, data: unknown, options?: Given): void {
  runJobSync(translate(filename, data, options, true))
}

writeFileAtomic.sync = sync

export default writeFileAtomic
