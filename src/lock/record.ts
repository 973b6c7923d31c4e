// The lock file's format. docs/internals/locking.md describes it; later releases must go on reading it.
import type { LockOwner } from '../sys/errors.js'
import type { Identity, ProcessId } from '../sys/platform/process.js'

const VERSION = 1
export const MAX_BYTES = 64 * 1024

export interface LockRecord extends Identity {
  version: number
  token: string
  /** Carried by the temp files written under this lock, and inherited by whoever takes it over. */
  fence: string
  since: string
  stale: number
  /** The holder is about to start a job that the lock must outlast. */
  wrapper?: boolean
  /** 0 for the main thread. A holder that gives this also answers `isHeldInThisThread`. */
  threadId?: number
}

/** A line that the holder appends later. */
export interface Note {
  /** Where temp files are written under this lock, relative to the lock's own directory. */
  directory?: string
  job?: ProcessId
  /** The holder has let go, but could not remove the file because it had been moved. */
  released?: true
}

/** A record and its notes. */
export interface Holding {
  kind: 'record'
  record: LockRecord
  directories: string[]
  job?: ProcessId
  released?: boolean
  /** The file also has lines that are not the holder's. */
  hasData?: boolean
}

export type Content =
  | Holding
  | { kind: 'bare' | 'newer'; pid: number }
  | { kind: 'blank' | 'directory' }
  | { kind: 'foreign'; what: string }

/** The leading newline ends any note that a full disk cut short. */
export function formatNote(note: Note): string {
  return `\n${JSON.stringify(note)}\n`
}

export function formatRecord(holder: Identity, terms: Omit<LockRecord, 'version' | keyof Identity>): string {
  const record: LockRecord = Object.assign({ version: VERSION }, terms, holder)
  return `${record.pid}\n${JSON.stringify(record)}\n`
}

const isPid = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) > 0 && (value as number) < 2 ** 31
const optional = (value: unknown, type: string): boolean => value === undefined || typeof value === type
const isProcess = (id: Partial<ProcessId> | undefined): boolean =>
  isPid(id?.pid) && optional(id?.start, 'number')

function parseLine<T>(line: string): Partial<T> {
  try {
    return Object(JSON.parse(line))
  } catch {
    return {}
  }
}

function isRecord(record: Partial<LockRecord>): record is LockRecord {
  return (
    record.version === VERSION &&
    isProcess(record) &&
    [record.token, record.host, record.since, record.fence].every((value) => typeof value === 'string') &&
    /^[0-9a-f]{12}$/.test(record.fence as string) &&
    typeof record.stale === 'number' &&
    record.stale > 0 &&
    optional(record.boot, 'string') &&
    optional(record.pidNamespace, 'number') &&
    (record.thread === undefined || isProcess(record.thread))
  )
}

/** Also for a blank line, and for the start of a note that a crash cut short. */
function isNote(line: string): boolean {
  const note = parseLine<Note>(line)
  const keys = Object.keys(note).length
  if (keys > 0)
    return keys === 1 && (typeof note.directory === 'string' || isProcess(note.job) || note.released === true)

  const text = line.replaceAll('\0', '').trim()
  return ['{"directory":"', '{"job":{"pid":', '{"released":true'].some(
    (start) => start.startsWith(text) || text.startsWith(start),
  )
}

export function parseContent(text: string): Content {
  if (/^\0*$/.test(text)) return { kind: 'blank' }

  const [first = '', second = '', ...rest] = text.split('\n')
  const pid = /^\d+$/.test(first.trim()) ? Number(first) : undefined
  if (!isPid(pid)) return { kind: 'foreign', what: 'a file that does not start with a PID' }
  if (text.trim() === first.trim()) return { kind: 'bare', pid }

  const record = { ...parseLine<LockRecord>(second), pid }
  if (typeof record.version === 'number' && record.version > VERSION) return { kind: 'newer', pid }
  if (!isRecord(record)) return { kind: 'foreign', what: 'a file that holds more than a PID' }

  // A note that was cut short was never acted on.
  const notes = rest.filter(isNote).map((line) => parseLine<Note>(line))
  return {
    kind: 'record',
    record,
    directories: notes.flatMap(({ directory }) => directory ?? []),
    job: notes.find(({ job }) => job)?.job,
    released: notes.some(({ released }) => released),
    hasData: notes.length < rest.length,
  }
}

export function ownerOf(content: Content): LockOwner | undefined {
  if (content.kind !== 'record') return 'pid' in content ? { pid: content.pid } : undefined
  const { pid, host, since } = content.record
  return {
    pid,
    ...(host && { host }),
    since: new Date(since),
    ...(content.job && { jobPid: content.job.pid }),
  }
}

export function describeOwner(owner: LockOwner | undefined): string {
  if (!owner) return 'an unknown process'
  const { pid, host, since, jobPid } = owner
  const job = jobPid ? ` (job ${jobPid})` : ''
  return `process ${pid}${job}${host ? ` on ${host}` : ''}${since ? ` since ${since.toJSON()}` : ''}`
}
