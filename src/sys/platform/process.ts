// Who this process is, and which signals end it. A sandbox may refuse any of these facts, which is then left out.

import nodeFs from 'node:fs'
import os from 'node:os'
import { isBuildingSnapshot } from '../dependencies.js'
import { hasCode, NO_DESCRIPTORS } from './codes.js'
import { isLinux, isWindows } from './files.js'

/** A PID, and the start time (in clock ticks since boot) that tells the process from a later one with that PID. */
export interface ProcessId {
  pid: number
  start?: number
}

/** Where a PID has its meaning. Without /proc only the host is known. */
export interface Place {
  /** Empty if the hostname is refused. */
  host: string
  boot?: string
  pidNamespace?: number
  /** Start times compare only within one time namespace. */
  timeNamespace?: number
}

export interface Identity extends ProcessId, Place {
  /** The kernel's id of a worker thread, which can end while its process lives. */
  thread?: ProcessId
}

export function unlessRefused<T>(ask: () => T): T | undefined {
  try {
    return ask()
  } catch {
    return undefined
  }
}

/** /proc lives in memory, so it is read with blocking calls. */
export function fromProc(path: string, kind: 'file' | 'link' = 'file'): string | undefined {
  const read: (path: string, as: 'utf8') => string =
    kind === 'file' ? nodeFs.readFileSync : nodeFs.readlinkSync

  try {
    return isLinux ? read(`/proc/${path}`, 'utf8') : undefined
  } catch (error) {
    // A passing failure must not become part of this process's identity.
    if (hasCode(error, ...NO_DESCRIPTORS, 'ENOMEM', 'EIO')) throw error
    return undefined
  }
}

export function statusOf(entry: string | number): { start: number; ended: boolean } | undefined {
  const text = fromProc(`${entry}/stat`)
  if (!text) return undefined

  // The command's name comes first and may hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ')
  // A zombie with threads left may still be in the middle of a system call.
  return { start: Number(fields[19]), ended: /[ZX]/.test(fields[0] ?? '') && Number(fields[17]) <= 1 }
}

interface Self {
  identity: Identity
  /** False without /proc, or if it was mounted for another PID namespace, whose numbers are not ours. */
  hasProc: boolean
}

// Read at import, before the application can chroot or mock `fs`. If that fails, the first use tries again.
let known = /* @__PURE__ */ unlessRefused(() => (isBuildingSnapshot() ? undefined : readSelf()))

function lookUpSelf(): Self {
  if (known) return known

  // A start-up snapshot would give the builder's identity to every process that starts from it.
  const found = readSelf()
  if (!isBuildingSnapshot()) known = found
  return found
}

function readSelf(): Self {
  const [pid, , tid] = fromProc('thread-self', 'link')?.split('/').map(Number) ?? []
  const hasProc = pid === process.pid
  const namespace = (kind: string): number | undefined =>
    Number(fromProc(`self/ns/${kind}`, 'link')?.match(/\d+/)) || undefined

  const identity = {
    pid: process.pid,
    start: statusOf('self')?.start,
    host: unlessRefused(() => os.hostname()) ?? '',
    boot: fromProc('sys/kernel/random/boot_id')?.trim(),
    pidNamespace: namespace('pid'),
    timeNamespace: namespace('time'),
    thread: hasProc && tid && tid !== pid ? { pid: tid, start: statusOf('thread-self')?.start } : undefined,
  }
  return { identity, hasProc }
}

export function self(): Identity {
  return lookUpSelf().identity
}

export function hasProc(): boolean {
  return lookUpSelf().hasProc
}

export function identify(pid: number): ProcessId {
  return { pid, start: hasProc() ? statusOf(pid)?.start : undefined }
}

/** The signals by which people and supervisors end a process. Windows raises SIGHUP when its console closes. */
export const FATAL_SIGNALS: NodeJS.Signals[] = [
  'SIGINT',
  'SIGTERM',
  'SIGHUP',
  isWindows ? 'SIGBREAK' : 'SIGQUIT',
]

/** The signals that `shadowfile lock` passes on to its job. */
export const RELAYED_SIGNALS: NodeJS.Signals[] = isWindows
  ? FATAL_SIGNALS
  : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2']

/** Ends this process as `signal` would. Windows cannot send all the signals that it raises. */
export function raise(signal: NodeJS.Signals): void {
  const send = (): unknown => process.kill(process.pid, isWindows && signal !== 'SIGINT' ? 'SIGTERM' : signal)

  // `bun --watch` calls SIGTERM listeners to announce a reload, and then reloads before any microtask.
  if ('bun' in process.versions) queueMicrotask(send)
  else send()
}

/** Node gives a listener a real signal's number. A mere `process.emit` has none, and ends nothing. */
export function isRealSignal(number: unknown): boolean {
  return typeof number === 'number' || 'deno' in process.versions || 'bun' in process.versions
}

/** `deno --watch` announces a reload by a SIGTERM that looks real: https://github.com/denoland/deno/issues/35942 */
export function mayAnnounceReload(signal: NodeJS.Signals): boolean {
  if (signal !== 'SIGTERM' || !('deno' in process.versions)) return false

  const commandLine = unlessRefused(() => fromProc('self/cmdline'))
  return !commandLine || /--watch|-hmr/.test(commandLine)
}
