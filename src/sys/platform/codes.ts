// What error codes mean. Each list has the codes by which some system or runtime says one thing.
import { isLinux, isWindows } from './files.js'

/** libuv has no name for this errno. */
const ESTALE = isLinux ? -116 : -70

export function codeOf(error: unknown): string | undefined {
  const { code, errno, name } = (error ?? {}) as NodeJS.ErrnoException
  // Deno's sandbox refuses a call with this name and no code. Node's sandbox has a code for the same.
  if (name === 'NotCapable') return 'ERR_ACCESS_DENIED'
  return errno === ESTALE && !isWindows ? 'ESTALE' : code
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? '')
}

/** The file is not there. Over NFS, ESTALE says that another client has removed or replaced it. */
export const GONE = ['ENOENT', 'ESTALE']

/** How NFS says that another machine has replaced or removed the file behind a descriptor. */
export const STALE_DESCRIPTOR = ['ESTALE']

/** Windows: another process has the file open, or its deletion is pending. That usually passes. */
export const BUSY = isWindows ? ['EPERM', 'EACCES', 'EBUSY'] : []

/** Another program has the file open and does not share it (Windows, SMB), or a file server is recalling a lease. */
export const IN_USE = ['EBUSY', 'EAGAIN']

/** How an open is refused for a moment. Windows also says EPERM or EACCES during a rename or a deletion. */
export const BUSY_AT_OPEN = isWindows ? BUSY : IN_USE

/** How a rename fails under Windows's rules while someone has the target open. */
export const HELD_OPEN = isWindows ? BUSY : ['EACCES']

/** Windows: someone has the file open, and shares it with nobody. */
export const NOT_SHARED = isWindows ? ['EBUSY'] : []

/** This user may not, or the runtime's sandbox forbids the call. */
export const DENIED = ['EACCES', 'EPERM', 'ERR_ACCESS_DENIED']

/** How a file that may not be written refuses to be opened. */
export const READ_ONLY_FILE = isWindows ? ['EACCES', 'EPERM'] : ['EACCES']

/** How a directory refuses a new file. */
export const READ_ONLY_DIRECTORY = [...DENIED, 'EROFS']

/** The filesystem, or the runtime, does not offer the call. */
export const UNSUPPORTED = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'ERR_ACCESS_DENIED']

/** How an owner or a mode is refused. VMware's shared folders say ENOENT of an open file. */
export const METADATA_REFUSED = [...UNSUPPORTED, ...DENIED, 'ENOENT']

/** How a filesystem without hard links, or a policy against them, refuses one. */
export const NO_LINKS = [...UNSUPPORTED, ...DENIED, 'EXDEV', 'EMLINK', 'EISDIR']

/**
 * How a file refuses to be fsynced, as opposed to failing at it. libuv reports Windows's ERROR_INVALID_FUNCTION
 * as EISDIR: https://github.com/joyent/libuv/pull/736
 */
export const NO_FSYNC = [...UNSUPPORTED, 'EISDIR']

/** How a directory refuses to be opened or fsynced, as opposed to failing at it. */
export const NO_DIRECTORY_SYNC = [...NO_FSYNC, ...DENIED, 'EBADF']

/** How a rename over a mount point fails. */
export const MOUNT_POINT = isWindows ? [] : ['EBUSY']

/** A packaged Windows app can get this within one directory: https://github.com/npm/write-file-atomic/issues/71 */
export const NO_RENAME = ['EXDEV']

/**
 * The system's realpath fails where following the links one by one can work: on Windows RAM disks,
 * and below a directory that cannot be searched.
 */
export const NO_REALPATH = isWindows
  ? ['EISDIR', 'UNKNOWN', 'EPERM', ...UNSUPPORTED]
  : ['EACCES', 'EPERM', 'ENOSYS', 'ENOTSUP']

/** How readlink says that a name is no symlink. */
export const NOT_A_LINK = isWindows ? ['EINVAL', 'UNKNOWN', 'EISDIR'] : ['EINVAL']

export const NO_DESCRIPTORS = ['EMFILE', 'ENFILE']

export const NO_ROOM = ['ENOSPC', 'EDQUOT']
