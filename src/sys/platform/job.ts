// How signals reach a job, which decides how it is started and stopped.
import nodeFs from 'node:fs'
import { isWindows } from './system.js'

/**
 * - `own group`: it leads a process group, and all that reaches it comes through us.
 * - `our group`: it also gets what is sent to our whole group, such as Ctrl-C.
 * - `our console`: Windows tells every process of a console, and no signal can be sent.
 */
export type Placement = 'own group' | 'our group' | 'our console'

/** A group of its own would cost a job the terminal, so there it gets one only if it may have to be stopped. */
export function placeJob(timed: boolean): Placement {
  if (isWindows) return 'our console'
  return timed || !hasTerminal() ? 'own group' : 'our group'
}

function hasTerminal(): boolean {
  try {
    nodeFs.closeSync(nodeFs.openSync('/dev/tty', 'r'))
    return true
  } catch {
    return false
  }
}
