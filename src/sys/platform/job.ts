// How signals reach a child process, and how it is ended together with its descendants.
import { spawnSync } from 'node:child_process'
import nodeFs from 'node:fs'
import { isWindows } from './files.js'
import { systemProgram } from './spawn.js'

/**
 * - `own group`: the job leads a process group, and gets only the signals that we pass on.
 * - `our group`: the job also gets the signals that are sent to our whole process group, such as Ctrl-C.
 * - `our console`: Windows gives Ctrl-C to every process of the console, and we cannot send a signal.
 */
export type Placement = 'own group' | 'our group' | 'our console'

/** A job in its own group loses the terminal. So on a terminal, only a job with a time limit gets its own group. */
export function placeJob(hasTimeLimit: boolean): Placement {
  if (isWindows) return 'our console'
  return hasTimeLimit || !hasTerminal() ? 'own group' : 'our group'
}

function hasTerminal(): boolean {
  try {
    nodeFs.closeSync(nodeFs.openSync('/dev/tty', 'r'))
    return true
  } catch {
    return false
  }
}

const SPAWN_OPTIONS = { windowsHide: true, timeout: 30_000 }

/**
 * On Windows, which has no process groups, ends `root` and its descendants. Returns false if some may still run.
 * `root` must be a child of this process that has not been reaped.
 */
export function endTree(root: number): boolean {
  if (!isWindows) return true

  const taskkill = spawnSync(systemProgram('taskkill.exe'), ['/t', '/f', '/pid', String(root)], SPAWN_OPTIONS)
  return taskkill.status === 0 || endOneByOne(root)
}

/** The fallback where taskkill is forbidden, or lacks /t as it does under Wine. */
function endOneByOne(root: number): boolean {
  const seen = new Set<number>()
  const tree = new Set<number>()
  let endedAll = true

  // A process can start another between the listing and its end, so list until nothing is new.
  for (let known = -1; known < tree.size; ) {
    known = tree.size

    // The list has the oldest first. A process that is older than its parent only has a reused parent PID.
    for (const { pid, parent } of listProcesses()) {
      const isOurs = !seen.has(pid) && (pid === root || tree.has(parent))
      seen.add(pid)
      if (!isOurs) continue

      tree.add(pid)
      if (!end(pid)) endedAll = false
    }
  }

  return endedAll && tree.has(root)
}

function listProcesses(): { pid: number; parent: number }[] {
  const query = ['process', 'get', 'ParentProcessId,ProcessId']
  const { stdout } = spawnSync(systemProgram('wbem\\wmic.exe'), query, SPAWN_OPTIONS)

  // The table may be in UTF-16.
  const table = (stdout?.toString('latin1') ?? '').replaceAll('\0', '')
  return [...table.matchAll(/^(\d+) +(\d+)/gm)].map((row) => ({
    parent: Number(row[1]),
    pid: Number(row[2]),
  }))
}

function end(pid: number): boolean {
  try {
    return process.kill(pid, 'SIGKILL')
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH'
  }
}
