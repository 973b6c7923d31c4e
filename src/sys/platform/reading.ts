// What differs between operating systems for those who only read.
import nodeFs from 'node:fs'
import { isLinux } from './system.js'

const { O_RDONLY, O_NONBLOCK = 0, O_NOCTTY = 0 } = nodeFs.constants

/** Open flags that follow a symlink, but neither wait on a FIFO nor adopt a terminal. */
export const FOR_READING = O_RDONLY | O_NONBLOCK | O_NOCTTY

/** Where the file behind `fd` is now. Only Linux tells, from memory, and only of a name that was not removed. */
export function presentName(fd: number): string | undefined {
  if (!isLinux) return undefined

  try {
    const name = nodeFs.readlinkSync(`/proc/self/fd/${fd}`)
    // NFS renames an open file instead of removing it.
    return / \(deleted\)$|\/\.nfs[0-9a-f]+$/.test(name) ? undefined : name
  } catch {
    return undefined
  }
}
