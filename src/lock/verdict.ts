// Whether a lock's holder is gone: a pure function of facts. In doubt, the lock is held.
import type { Place, ProcessId } from '../sys/platform/process.js'
import type { Content, LockRecord } from './record.js'

/** 'dead' is proven. 'expired' is presumed: that holder may yet wake up. */
export type Verdict = 'held' | 'dead' | 'expired'

export interface Facts {
  here: Place
  /** Milliseconds since the last heartbeat. */
  age: number
  /** The judge's own setting, for a lock that states none. */
  stale: number
  uptime(): number
  /** `undefined` if the PID does not show it, as when another process may have been given it. */
  isGone(id: ProcessId): boolean | undefined
  /** Whether a process has this token in its environment; `undefined` if that cannot be seen. */
  carriesToken(token: string): boolean | undefined
}

/** Time enough for a forked job to exec, after which its environment can be seen. */
const EXEC_MS = 1000

export function judge(content: Exclude<Content, { kind: 'foreign' }>, facts: Facts): Verdict {
  switch (content.kind) {
    case 'record':
      return judgeRecord(content.record, content.job, facts)
    case 'bare':
      return facts.isGone({ pid: content.pid }) ? 'dead' : 'held'
    case 'newer':
      return 'held'
    default:
      return facts.age > facts.stale ? 'expired' : 'held'
  }
}

function judgeRecord(record: LockRecord, job: ProcessId | undefined, facts: Facts): Verdict {
  const { here, age } = facts
  const byHeartbeat = age > record.stale ? 'expired' : 'held'
  if (!sharesProcessTable(record, here)) return byHeartbeat

  const isGone = ({ pid, start }: ProcessId): boolean | undefined =>
    facts.isGone({ pid, start: record.timeNamespace === here.timeNamespace ? start : undefined })
  const holderIsGone = (record.thread && isGone(record.thread)) || isGone(record)
  if (holderIsGone === undefined) return byHeartbeat

  if (!holderIsGone) {
    // With no boot id, a heartbeat from before this boot is a sign of a reused PID.
    return !here.boot && age > facts.uptime() ? byHeartbeat : 'held'
  }

  if (job) {
    const jobIsGone = isGone(job)
    if (jobIsGone === undefined) return byHeartbeat
    return jobIsGone ? 'dead' : 'held'
  }
  if (!record.wrapper) return 'dead'

  // The wrapper died around the start of its job, before it could note the job's PID.
  const running = facts.carriesToken(record.token)
  if (running === undefined) return byHeartbeat
  return running || age < EXEC_MS ? 'held' : 'dead'
}

function sharesProcessTable(there: Place, here: Place): boolean {
  if (there.boot !== here.boot || there.pidNamespace !== here.pidNamespace) return false
  // A hostname can change and can be shared, so it counts only where there is nothing better.
  return here.boot !== undefined || there.host === here.host
}
