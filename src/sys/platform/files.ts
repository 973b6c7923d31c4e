// How operating systems and filesystems differ: open flags, filesystem types, and the identity of a file.
// Only the files in this folder ask which operating system this is.
import nodeFs, { type BigIntStats, type Stats } from 'node:fs'
import nodePath from 'node:path'

export const isWindows = process.platform === 'win32'
export const isLinux = process.platform === 'linux'

/** How napi-rs names the binary that most machines of this kind need. */
export const USUAL_BINARY = isLinux ? `linux-${process.arch}-gnu` : undefined

const { O_RDONLY, O_RDWR, O_NOFOLLOW = 0, O_NONBLOCK = 0, O_NOCTTY = 0 } = nodeFs.constants

/** Open flags that neither follow a symlink nor wait on a FIFO. Windows has neither. */
export const PLAIN_FILE = O_NOFOLLOW | O_NONBLOCK

/** Open flags that follow a symlink, but neither wait on a FIFO nor adopt a terminal. */
export const FOR_READING = O_RDONLY | O_NONBLOCK | O_NOCTTY

/** How to open a file or a directory to fsync it. Windows flushes only through a handle that may write. */
export const TO_FSYNC = isWindows ? O_RDWR : O_RDONLY

export const HAS_OWNERS = !isWindows

/** Only on Linux is an ACL an extended attribute, and so within reach. */
export const ACL_IS_ATTRIBUTE = isLinux

/** The statfs types of CIFS and SMB 2. */
const SMB_TYPES = [0xff534d42, 0xfe534d42]

/** Windows, and its shares, replace neither a read-only file nor one that is open. */
export function followsWindowsRules(type: number | undefined): boolean {
  return isWindows || isAmong(type, SMB_TYPES)
}

/** Whether, on an SMB share, a rename that an open target refuses marks that target for deletion. */
export const REFUSED_RENAME_DELETES = isLinux

const NFS_TYPE = 0x6969

/**
 * Whether the client can cling to what it knew of a name. Linux's SMB client does for a second, whatever its
 * mount options. NFS 3 does for good, if the name changed within the clock tick of the directory's last change.
 */
export function remembersNames(type: number | undefined): boolean {
  return type === NFS_TYPE || isAmong(type, SMB_TYPES)
}

/** Whether only the creation of a file proves that its name was free. */
export function mayHideNewFile(type: number | undefined): boolean {
  return type === NFS_TYPE
}

/** Whether `isLocalType` can ever be true. */
export const HAS_FILESYSTEM_TYPES = isLinux

/** The statfs types of ext2 to ext4, XFS, Btrfs, tmpfs, ramfs, overlayfs, ZFS, F2FS and bcachefs. */
const LOCAL_TYPES = [
  0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x858458f6, 0x794c7630, 0x2fc12fc1, 0xf2f52010, 0xca451a4e,
]

/** Whether a path's status is never a cached one there, and an inode number stays with its file. */
export function isLocalType(type: number | undefined): boolean {
  return isAmong(type, LOCAL_TYPES)
}

function isAmong(type: number | undefined, types: number[]): boolean {
  return type !== undefined && types.includes(type >>> 0)
}

/** Not path.resolve: on POSIX, `link/..` is the parent of the link's target. */
export function under(directory: string, name: string): string {
  if (isWindows) return nodePath.resolve(directory, name)
  if (nodePath.isAbsolute(name)) return name
  return `${directory === '/' ? '' : directory}/${name}`
}

/** Whether a path means the same in any working directory. On Windows, `\a` and `C:a` do not. */
export function isComplete(path: string): boolean {
  return !isWindows && path.startsWith('/')
}

type Identity = Pick<Stats | BigIntStats, 'dev' | 'ino'>

/**
 * Whether two statuses are of one file. False if either is missing. Windows's `dev` is left out, because some
 * releases of Node give one value from stat and another from fstat: https://github.com/libuv/libuv/pull/4698
 */
export function isSameFile(a: Identity | undefined, b: Identity | undefined): boolean {
  return a !== undefined && b !== undefined && fileKey(a) === fileKey(b)
}

/** The same rule as a key for a Map. Compare bigint statuses only with each other: a number rounds a large inode. */
export function fileKey({ dev, ino }: Identity): string {
  return isWindows ? `${ino}` : `${dev}:${ino}`
}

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

/** The effective uid. `undefined` on Windows, and where the runtime's sandbox hides it. */
export function effectiveUser(): number | undefined {
  try {
    return process.geteuid?.()
  } catch {
    return undefined
  }
}
