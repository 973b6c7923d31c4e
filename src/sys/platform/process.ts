// Facts about processes. /proc lives in memory, so it is read with blocking calls.

import nodeFs from 'node:fs'
import os from 'node:os'
import { hasCode, NO_DESCRIPTORS } from './codes.js'
import { isLinux, isWindows } from './system.js'

/** A PID, and the start time (in clock ticks since boot) that tells it from a later user of that PID. */
export interface ProcessId {
  pid: number
  start?: number
}

/** Where a PID has its meaning. Off Linux only the host is known. */
export interface Place {
  host: string
  boot?: string
  pidNamespace?: number
  /** Start times are seen through the reader's time namespace. */
  timeNamespace?: number
}

export interface Identity extends ProcessId, Place {
  /** The kernel's id of a worker thread, which can end while its process lives. */
  thread?: ProcessId
}

const sendSignal = process.kill.bind(process)

function fromProc(
  path: string,
  read: (path: string, as: 'utf8') => string = nodeFs.readFileSync,
): string | undefined {
  try {
    return isLinux ? read(`/proc/${path}`, 'utf8') : undefined
  } catch (error) {
    // A passing failure must not become part of this process's identity.
    if (hasCode(error, ...NO_DESCRIPTORS, 'ENOMEM', 'EIO')) throw error
    return undefined
  }
}

function status(entry: string | number): { start: number; ended: boolean } | undefined {
  const text = fromProc(`${entry}/stat`)
  if (!text) return undefined
  // The command's name comes first and may hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ')
  // A zombie with threads left may still be in the middle of a system call.
  return { start: Number(fields[19]), ended: /[ZX]/.test(fields[0] ?? '') && Number(fields[17]) <= 1 }
}

function namespace(kind: string): number | undefined {
  return Number(fromProc(`self/ns/${kind}`, nodeFs.readlinkSync)?.match(/\d+/)) || undefined
}

let identity: Identity | undefined
// False when /proc was mounted for another PID namespace, whose numbers are not ours.
let procIsOurs = false

export function self(): Identity {
  if (identity) return identity
  const [pid, , tid] = fromProc('thread-self', nodeFs.readlinkSync)?.split('/').map(Number) ?? []
  procIsOurs = pid === process.pid
  identity = {
    pid: process.pid,
    start: status('self')?.start,
    host: os.hostname(),
    boot: fromProc('sys/kernel/random/boot_id')?.trim(),
    pidNamespace: namespace('pid'),
    timeNamespace: namespace('time'),
    thread: procIsOurs && tid && tid !== pid ? { pid: tid, start: status('thread-self')?.start } : undefined,
  }
  return identity
}

try {
  // Now, before the application can chroot or mock `fs`.
  self()
} catch {
  // The first use tries again, and reports it.
}

export function identify(pid: number): ProcessId {
  self()
  return { pid, start: procIsOurs ? status(pid)?.start : undefined }
}

/** 'unsure': some process has the PID, but its start time cannot be seen, so it may be a later one. */
export type Fate = 'alive' | 'gone' | 'unsure'

/** On Linux this takes a thread's id as well. */
export function fateOf({ pid, start }: ProcessId): Fate {
  try {
    sendSignal(pid, 0)
  } catch (error) {
    // EPERM is another user's process.
    if (hasCode(error, 'ESRCH')) return 'gone'
  }

  try {
    self()
    if (!procIsOurs) return isLinux ? 'alive' : 'unsure'

    // hidepid hides other users' processes.
    const found = status(pid)
    if (!found) return 'unsure'
    return found.ended || (start !== undefined && found.start !== start) ? 'gone' : 'alive'
  } catch {
    return 'alive'
  }
}

/** False on Linux without /proc, where a process with our hostname may be in another container. */
export function knowsItsPlace(): boolean {
  return !isLinux || self().boot !== undefined
}

/** How many descriptors this process may have open, or a cautious guess. */
export function descriptorLimit(): number {
  const [WINDOWS, GUESS] = [8192, 256]
  try {
    return Number(fromProc('self/limits')?.match(/open files +(\d+)/)?.[1] ?? (isWindows ? WINDOWS : GUESS))
  } catch {
    return GUESS
  }
}

/** Whether any process was started with `text` in its environment; `undefined` where that cannot be seen. */
export function anyEnvironmentHas(text: string, uid: number): boolean | undefined {
  const user = process.geteuid?.()
  try {
    if (!procIsOurs || (user !== 0 && user !== uid)) return undefined
    return nodeFs
      .readdirSync('/proc')
      .some((pid) => Number(pid) && fromProc(`${pid}/environ`)?.includes(text))
  } catch {
    return undefined
  }
}

/** Milliseconds since this machine started. */
export function uptime(): number {
  return os.uptime() * 1000
}

/** A random UUID, where the kernel offers one. */
export function kernelUuid(): string | undefined {
  try {
    return fromProc('sys/kernel/random/uuid')?.match(/^[0-9a-f-]{36}/)?.[0]
  } catch {
    return undefined
  }
}
