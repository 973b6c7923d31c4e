// Carries extended attributes, and on Linux with them the ACL, over to a shadow.
import { messageOf } from '../sys/errors.js'
import { ACL_IS_ATTRIBUTE } from '../sys/platform/files.js'
import type { Task } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'
import type { Transfer } from './metadata.js'
import type { Original } from './original.js'

export const ACL = 'system.posix_acl_access'
/** Checksums of the old content, which the kernel makes anew. */
const NOT_CARRIED = ['security.ima', 'security.evm', ACL]
const UNKNOWN = 'may have lost an ACL or extended attributes:'

/** False if the ACL is not the target's, so that the group and other bits no longer mean what they did. */
export function* copyAttributes(transfer: Transfer, base: Original, mode: number): Task<boolean> {
  const { file, fresh, report } = transfer

  if (!xattr.isAvailable()) {
    // With an ACL the group bits are its mask. Only where they exceed the other bits can its loss open the file up.
    if (ACL_IS_ATTRIBUTE && (mode >> 3) & ~mode & 7)
      report.warn(`${UNKNOWN} install @napi-rs/xattr to keep them.`)
    return true
  }
  if (base.attributes?.length === 0 && fresh.attributes?.length === 0) return true

  const isOnRealDisk = yield* xattr.sees(file.path)
  if (!isOnRealDisk) return true

  for (const name of base.attributes ?? [])
    if (!NOT_CARRIED.includes(name)) yield* copyOne(transfer, base, name)

  try {
    yield* copyAcl(transfer, base, mode)
    return true
  } catch (error) {
    report.warn(`${UNKNOWN} ${messageOf(error)}. Only its owner now has access.`)
    return false
  }
}

function* copyOne({ file, fresh, report }: Transfer, base: Original, name: string): Task {
  try {
    const value = yield* read(base.path, name)

    // Setting an SELinux label needs a right that merely keeping it does not.
    if (fresh.attributes?.includes(name)) {
      const present = yield* xattr.get(file.path, name)
      if (present?.equals(value)) return
    }

    yield* xattr.set(file.path, name, value)
  } catch (error) {
    report.warn(`lost its attribute ${name}: ${messageOf(error)}`)
  }
}

function* copyAcl({ file, fresh }: Transfer, base: Original, mode: number): Task {
  if (!base.attributes || !fresh.attributes) throw new Error('they could not be listed')

  if (base.attributes.includes(ACL)) {
    const acl = yield* read(base.path, ACL)
    yield* xattr.set(file.path, ACL, withMode(acl, mode))
  } else if (fresh.attributes.includes(ACL)) {
    // Inherited from the directory's default ACL.
    yield* xattr.remove(file.path, ACL)
  }
}

function* read(path: string, name: string): Task<Buffer> {
  const value = yield* xattr.get(path, name)
  if (!value) throw new Error(`${name} could not be read`)
  return value
}

/** Setting an ACL sets the mode too, so its mask and "other" entries get their final bits first. */
function withMode(acl: Buffer, mode: number): Buffer {
  const [MASK, OTHER] = [0x10, 0x20]

  // A 4-byte header, then 8-byte entries: tag, permissions, id.
  for (let at = 4; at + 8 <= acl.length; at += 8) {
    const tag = acl.readUInt16LE(at)
    if (tag === MASK || tag === OTHER) acl.writeUInt16LE((tag === MASK ? mode >> 3 : mode) & 7, at + 2)
  }
  return acl
}
