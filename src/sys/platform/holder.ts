// Where a PID does not show whether it is still a lock's holder, other signs that it is.
import nodeFs from 'node:fs'
import { builtIn } from './built-in.js'
import { hasCode } from './codes.js'
import { isLinux, isWindows } from './system.js'

/** libuv's UV_FS_O_EXLOCK, which Node does not export: share the file with nobody. */
const EXCLUSIVE = 0x10000000
/** `ps` counts whole seconds. */
const SLACK_MS = 2000

/** True if the process still looks like the one that has been running for `runningMs` or more, with this lock. */
export function showsSignsOfHolding(pid: number, lockPath: string, runningMs: number): boolean {
  if (isWindows) return isOpenElsewhere(lockPath)
  return !isLinux && (ageOfProcess(pid) ?? -Infinity) + SLACK_MS > runningMs
}

/** A holder keeps its record open, and Windows closes it when the holder dies. */
function isOpenElsewhere(path: string): boolean {
  try {
    nodeFs.closeSync(nodeFs.openSync(path, nodeFs.constants.O_RDONLY | EXCLUSIVE))
    return false
  } catch (error) {
    return hasCode(error, 'EBUSY')
  }
}

let lastAsked: { pid: number; at: number; age: number | undefined } | undefined

/** In milliseconds. A waiter asks many times a second, so the answer is kept for one. */
function ageOfProcess(pid: number): number | undefined {
  const at = process.uptime()
  if (lastAsked?.pid !== pid || at - lastAsked.at > 1) lastAsked = { pid, at, age: askPs(pid) }
  return lastAsked.age
}

function askPs(pid: number): number | undefined {
  try {
    const text = builtIn('node:child_process').execFileSync('/bin/ps', ['-o', 'etime=', '-p', `${pid}`], {
      encoding: 'utf8',
      stdio: 'pipe',
    })
    const match = /^(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)$/.exec(text.trim())
    if (!match) return undefined

    const [days = 0, hours = 0, minutes = 0, seconds = 0] = match.slice(1).map((part) => Number(part ?? 0))
    return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000
  } catch {
    return undefined
  }
}
