// What this machine can tell of a lock's holder, or of a temp file's writer.

import nodeFs, { type Stats } from 'node:fs'
import os from 'node:os'
import workerThreads from 'node:worker_threads'
import { builtIn } from '../dependencies.js'
import { quietly, step, type Task } from '../task.js'
import { hasCode } from './codes.js'
import { effectiveUser, isLinux, isWindows } from './files.js'
import { fromProc, hasProc, type Place, type ProcessId, self, statusOf, unlessRefused } from './process.js'

/** Whether a PID from that place means the same process here. */
export type Where = 'here' | 'elsewhere' | 'unknown'

export function whereIs(there: Place & ProcessId, here: Place = self(), onLinux = isLinux): Where {
  const differs = (fact: keyof Place): boolean =>
    Boolean(there[fact] && here[fact]) && there[fact] !== here[fact]

  // A laptop's hostname changes with the network, so another name proves nothing.
  if (!onLinux) {
    if (there.boot) return 'elsewhere'
    return here.host && there.host === here.host ? 'here' : 'unknown'
  }

  if (differs('boot') || differs('pidNamespace')) return 'elsewhere'
  if (there.boot && here.boot && there.pidNamespace === here.pidNamespace) return 'here'

  // Every container has a PID 1. It may be ours only if it started us, or we were put in beside it.
  const isAnotherInit = there.pid === 1 && process.ppid > 1
  return differs('host') || isAnotherInit ? 'elsewhere' : 'unknown'
}

/**
 * - 'in use': some process has the PID, but its start time cannot be compared.
 * - 'hidden': another user's process has the PID, and `hidepid` hides it.
 * - 'unknown': this process may not ask, as under Deno without `--allow-run`.
 */
export type Fate = 'alive' | 'gone' | 'in use' | 'hidden' | 'unknown'

const sendSignal = /* @__PURE__ */ process.kill.bind(process)

/** On Linux this takes a thread's id as well. */
export function fateOf({ pid, start }: ProcessId): Fate {
  let bySignal: Fate = 'in use'
  try {
    sendSignal(pid, 0)
  } catch (error) {
    if (hasCode(error, 'ESRCH')) return 'gone'
    bySignal = hasCode(error, 'EPERM') ? 'hidden' : 'unknown'
  }

  try {
    if (!hasProc()) return bySignal === 'hidden' ? 'in use' : bySignal

    const found = statusOf(pid)
    if (!found) return bySignal
    if (found.ended) return 'gone'
    if (start === undefined) return 'in use'
    return found.start === start ? 'alive' : 'gone'
  } catch {
    return 'alive'
  }
}

/** libuv's UV_FS_O_EXLOCK, which Node does not export: share the file with nobody. */
const EXCLUSIVE = 0x10000000
/** `ps` counts whole seconds. */
const SLACK_MS = 2000

/** Whether a PID that is in use has passed to another process than the holder, who has run for `runningMs` or more. */
export function seemsReused(pid: number, lockPath: string, runningMs: number): boolean {
  if (!isWindows) return (unlessRefused(() => ageOfProcess(pid)) ?? Infinity) + SLACK_MS <= runningMs

  // A holder keeps its record open, and Windows closes it when the holder dies.
  try {
    nodeFs.closeSync(nodeFs.openSync(lockPath, nodeFs.constants.O_RDONLY | EXCLUSIVE))
    return true
  } catch (error) {
    return !hasCode(error, 'EBUSY')
  }
}

let lastAsked: { pid: number; at: number; age: number | undefined } | undefined

/** In milliseconds. */
function ageOfProcess(pid: number): number | undefined {
  const status = hasProc() ? statusOf(pid) : undefined
  // A clock tick in /proc is always 10 ms.
  if (status) return uptime() - status.start * 10

  const at = process.uptime()
  if (isLinux) return pid === process.pid ? at * 1000 : undefined

  // A waiter asks many times a second, so the answer is kept for one.
  if (lastAsked?.pid !== pid || at - lastAsked.at > 1)
    lastAsked = { pid, at, age: unlessRefused(() => askPs(pid)) }
  return lastAsked.age
}

function askPs(pid: number): number | undefined {
  const { execFileSync } = builtIn('node:child_process')
  const text = execFileSync('/bin/ps', ['-o', 'etime=', '-p', `${pid}`], { encoding: 'utf8', stdio: 'pipe' })
  const match = /^(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)$/.exec(text.trim())
  if (!match) return undefined

  const [days = 0, hours = 0, minutes = 0, seconds = 0] = match.slice(1).map((part) => Number(part ?? 0))
  return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000
}

/** Whether any process was started with `text` in its environment; `undefined` where that cannot be seen. */
export function anyEnvironmentHas(text: string, uid: number): boolean | undefined {
  return unlessRefused(() => {
    if (!hasProc() || ![0, uid].includes(effectiveUser() ?? -1)) return undefined
    return nodeFs
      .readdirSync('/proc')
      .some((pid) => Number(pid) && fromProc(`${pid}/environ`)?.includes(text))
  })
}

/** The PID that has a flock(2) or fcntl(2) lock on a file, as far as /proc/locks shows. It is -1 or 0 if not given. */
export function* kernelLockHolder({ dev, ino }: Stats): Task<number | undefined> {
  if (!isLinux) return undefined

  // Unlike the rest of /proc, this file can take 10 ms to read.
  const reading = step(
    () => fromProc('locks'),
    () =>
      new Promise<string | undefined>((done) =>
        nodeFs.readFile('/proc/locks', 'utf8', (_, text) => done(text)),
      ),
  )
  const text = (yield* quietly(reading)) ?? ''

  const device = `${(dev >>> 8) & 0xfff}:${(dev & 0xff) | ((dev >>> 12) & 0xfff00)}`
  const locks = text.matchAll(/^\d+: (?:FLOCK|POSIX|OFDLCK) +\w+ +\w+ +(-?\d+) (\w+):(\w+):(\d+) /gm)
  for (const [, pid, major, minor, inode] of locks) {
    if (Number(inode) !== ino) continue

    // On Btrfs and overlayfs, stat gives a device that no mount has, and only the inode can be compared.
    const isSameDevice = device === `${Number(`0x${major}`)}:${Number(`0x${minor}`)}`
    if (isSameDevice || !fromProc('self/mountinfo')?.includes(` ${device} `)) return Number(pid)
  }
  return undefined
}

/** In a container, /proc/locks omits a lock whose taker has ended, as after `flock 9`. Its descriptor still shows it. */
export function isLockedByDescriptor(path: string, { ino }: Stats): boolean {
  const list = (directory: string): string[] => unlessRefused(() => nodeFs.readdirSync(directory)) ?? []
  const lockLine = new RegExp(`^lock:.*:${ino} `, 'm')

  const holdsLock = (pid: string, fd: string): boolean =>
    fromProc(`${pid}/fd/${fd}`, 'link') === path && lockLine.test(fromProc(`${pid}/fdinfo/${fd}`) ?? '')

  const pids = list('/proc').filter(Number)
  return pids.some((pid) => list(`/proc/${pid}/fd`).some((fd) => holdsLock(pid, fd)))
}

/** Milliseconds since this machine started. Infinity if that is refused. */
export function uptime(): number {
  return (unlessRefused(() => os.uptime()) ?? Infinity) * 1000
}

/** `undefined` in Deno's web workers, which all give the main thread's id. */
export function threadId(): number | undefined {
  const id = workerThreads.threadId
  return id === 0 && 'WorkerGlobalScope' in globalThis ? undefined : id
}

/** How many descriptors this process may have open, or a cautious guess. */
export function descriptorLimit(): number {
  const limit = unlessRefused(() => fromProc('self/limits'))?.match(/open files +(\d+)/)?.[1]
  return Number(limit ?? (isWindows ? 8192 : 256))
}
