// Whether a lock's holder is gone: a pure function of facts. In doubt, the lock is held.
import type { Where } from '../sys/platform/holder.js'
import type { Place, ProcessId } from '../sys/platform/process.js'
import type { Content, Holding, LockRecord } from './record.js'

/** 'dead' is proven. 'expired' is presumed: that holder may yet wake up. */
export type Verdict = 'held' | 'dead' | 'expired'

export interface Facts {
  here: Place
  /** Milliseconds since the last heartbeat. */
  age: number
  /** The judge's own setting, for a lock that states none. */
  stale: number
  uptime(): number
  whereIs(record: LockRecord): Where
  /** `undefined` leaves it to the heartbeat, as when the PID seems to have passed to another process. */
  isGone(id: ProcessId): boolean | undefined
  /** Whether a process has this token in its environment; `undefined` if that cannot be seen. */
  carriesToken(token: string): boolean | undefined
}

/** Time enough for a forked job to exec, after which its environment can be seen. */
const EXEC_MS = 1000

export function judge(content: Exclude<Content, { kind: 'foreign' }>, facts: Facts): Verdict {
  switch (content.kind) {
    case 'record':
      return content.released ? 'dead' : judgeRecord(content, facts)
    case 'bare':
      return facts.isGone({ pid: content.pid }) ? 'dead' : 'held'
    case 'newer':
      return 'held'
    default:
      return facts.age > facts.stale ? 'expired' : 'held'
  }
}

function judgeRecord(holding: Holding, facts: Facts): Verdict {
  const where = facts.whereIs(holding.record)
  const isGone = where === 'elsewhere' ? undefined : areAllGone(holding, facts)

  if (isGone === false) return 'held'
  // A process that is missing here may be alive in a container that cannot be told from this machine.
  if (isGone && where === 'here') return 'dead'
  return facts.age > holding.record.stale ? 'expired' : 'held'
}

/** Whether this machine's process table has neither the holder nor its job. */
function areAllGone({ record, job }: Holding, facts: Facts): boolean | undefined {
  const { here, age } = facts
  const isGone = ({ pid, start }: ProcessId): boolean | undefined =>
    facts.isGone({ pid, start: record.timeNamespace === here.timeNamespace ? start : undefined })

  const holderIsGone = (record.thread && isGone(record.thread)) || isGone(record)
  if (!holderIsGone) {
    // With no boot id to compare, a heartbeat from before this boot shows that the PID is another's by now.
    return !(here.boot && record.boot) && age > facts.uptime() ? undefined : holderIsGone
  }

  if (job) return isGone(job)
  if (!record.wrapper) return true

  // The wrapper died around the start of its job, before it could note the job's PID.
  const isRunning = facts.carriesToken(record.token)
  return isRunning === undefined ? undefined : !isRunning && age >= EXEC_MS
}
