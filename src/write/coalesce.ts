// The `coalesce` option: queued calls with the same settings share one commit.

import type { Turn } from '../order/queue.js'
import { runAsync, type Task, withCallers } from '../sys/task.js'
import type { CommitResult } from './result.js'
import { locate, type Target } from './target.js'
import { queueFor, runJob, type Writer, writeTo } from './write.js'

/** Jobs that have not started, and that later ones may join. */
const joinable = new WeakMap<Turn, { target: Target; writer: Writer; result: Promise<CommitResult> }>()

/** As `runJob`, but a writer that can coalesce joins the job just in front of it. */
export const runOrJoin: typeof runJob = async (job, prepare, call) => {
  const { writer } = job
  // A call from inside an edit may have to go ahead, so it needs a turn of its own.
  if (!writer.coalesce || call) return await runJob(job, prepare, call)

  const target = await runAsync(locate(job))
  const turn = queueFor(target, { isEdit: writer.reads })

  function* work(): Task<CommitResult> {
    joinable.delete(turn)
    return yield* writeTo(target, writer, prepare, turn)
  }

  const { previous } = turn
  let batch = previous && previous.scopes[0] === turn.scopes[0] ? joinable.get(previous) : undefined
  if (batch && alike([batch.target, batch.writer.coalesce?.kind], [target, writer.coalesce.kind])) {
    turn.leave()
    batch.writer.coalesce?.add(writer)
  } else {
    batch = { target, writer, result: turn.run(work()) }
    joinable.set(turn, batch)
  }

  try {
    return await batch.result
  } catch (error) {
    throw withCallers(error)
  }
}

/** Deep equality in which signals, callbacks and other class instances count by identity. */
function alike(a: unknown, b: unknown): boolean {
  if (a === b) return true
  if (!isPlain(a) || !isPlain(b)) return false

  return Object.keys({ ...a, ...b }).every((key) => alike(a[key], b[key]))
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return value?.constructor === Object || Array.isArray(value)
}
