// Ending a process together with its descendants on Windows, which has no process groups to signal.
import { spawnSync } from 'node:child_process'
import { systemProgram } from './spawn.js'
import { isWindows } from './system.js'

const PATIENCE = { windowsHide: true, timeout: 30_000 }

/** False if some may live on. `root` must be a child of ours that has not been reaped. Does nothing elsewhere. */
export function endTree(root: number): boolean {
  if (!isWindows) return true

  const taskkill = spawnSync(systemProgram('taskkill.exe'), ['/t', '/f', '/pid', String(root)], PATIENCE)
  return taskkill.status === 0 || endOneByOne(root)
}

/** For where taskkill is forbidden, or lacks /t as under Wine. */
function endOneByOne(root: number): boolean {
  const seen = new Set<number>()
  const tree = new Set<number>()
  let endedAll = true

  // A process can start another between the listing and its end, so list until nothing is new.
  for (let known = -1; known < tree.size; ) {
    known = tree.size

    // The oldest come first. That passes over a process whose parent was an earlier user of a PID of ours.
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
  const { stdout } = spawnSync(systemProgram('wbem\\wmic.exe'), query, PATIENCE)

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
