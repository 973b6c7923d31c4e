// What the content of an open `ShadowFile` needs beyond a buffer: writes at a position, a temp file that others
// write through its name, and one that is closed between writes to spare a descriptor.
import { invalid } from '../sys/arguments.js'
import { explaining } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { isSameFile } from '../sys/platform/files.js'
import { type Task, together } from '../sys/task.js'
import type { Shadow } from './shadow.js'

/** `Content.add` at a position. As with `fs.write`, that leaves the place of the next plain write alone. */
export function addAt({ path, settings, content }: Shadow, data: unknown, position?: number | null): boolean {
  if (position === undefined || position === null) return content.add(data)

  const { cursor } = content
  const appends = settings.flag === 'a'
  if (!Number.isSafeInteger(position) || position < 0)
    throw invalid(path, 'a position', 'a whole number from 0', position)
  if (position < cursor && appends)
    throw invalid(path, "a position under flag 'a'", "at the end (use 'r+' to write elsewhere)", position)

  content.cursor = position
  try {
    return content.add(data)
  } finally {
    if (!appends) content.cursor = cursor
  }
}

export function flush(shadow: Shadow): Task {
  return explaining('write', shadow.path, whileOpen(shadow, shadow.content.flush()))
}

/** Whoever opens the temp file by its name must find what has been written so far. */
export function* expose(shadow: Shadow): Task {
  const { content } = shadow
  if (content.isExposed) return

  content.isExposed = true
  if (content.hasBacklog) yield* flush(shadow)
}

/** An unbuffered write, which goes after whatever others have written through the temp file's name. */
export function writeThrough(shadow: Shadow, data: unknown, position?: number | null): Task {
  function* write(): Task {
    yield* catchUp(shadow)
    addAt(shadow, data, position)
    yield* shadow.content.flush()
  }

  return explaining('write', shadow.path, whileOpen(shadow, write()))
}

/** Call it before `seal`, which needs the temp file open and its size known. */
export function* finishWriting(shadow: Shadow): Task {
  const { path, file, content } = shadow

  if (file.fd < 0) yield* explaining('write', path, file.reopen())
  if (content.isExposed) yield* explaining('write', path, catchUp(shadow))
}

/** Takes account of what others did through the temp file's name. */
function* catchUp({ settings, file, content }: Shadow): Task {
  yield* content.flush()

  const [ours, named] = yield* together(fs.fstat(file.fd), fs.stat(file.path))
  // Tools such as `sed -i` put a new file there.
  if (!isSameFile(named, ours)) yield* file.reopen()
  if (named.size !== content.size && settings.flag !== 'r+') content.cursor = named.size
  content.size = named.size
}

function* whileOpen({ file }: Shadow, work: Task): Task {
  const wasClosed = file.fd < 0

  if (wasClosed) yield* file.reopen()
  yield* work
  if (wasClosed) yield* file.close()
}
