// Gives a temp file its target's owner, extended attributes and mode, and on Linux its ACL.
// If one of those cannot be kept, access is narrowed. Node can read neither the ACLs of Windows and macOS nor
// the Hidden attribute, so there the new file has what its directory gives, which may be wider.

import type { Stats } from 'node:fs'
import { messageOf } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { hasCode, METADATA_REFUSED } from '../sys/platform/codes.js'
import { ACL_IS_ATTRIBUTE, HAS_OWNERS } from '../sys/platform/files.js'
import type { Scratch } from '../sys/scratch.js'
import { quietly, type Task } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'
import type { Access } from './options.js'
import { type CommitResult, warn } from './result.js'
import type { Original } from './target.js'

/** The shadow as it was created. */
interface Fresh {
  stats: Stats
  attributes: string[] | undefined
}

interface Transfer {
  access: Access
  base: Original | undefined
  file: Scratch
  fresh: Fresh
  result: CommitResult
}

/** The ids that neither the caller nor the target gave the new file. */
interface Lost {
  uid?: boolean
  gid?: boolean
}

function finalMode({ mode }: Access, base: Original | undefined): number | undefined {
  if (mode === 'fresh') return undefined
  return mode === 'kept' ? base?.stats.mode : mode
}

export function needsMetadata(access: Access, base: Original | undefined): boolean {
  return base !== undefined || access.owner !== 'kept' || typeof access.mode === 'number'
}

export function wouldChangeAccess({ mode, owner }: Access, stats: Stats): boolean {
  const changesMode = typeof mode === 'number' && ((mode ^ stats.mode) & 0o7777) !== 0
  return changesMode || (owner !== 'kept' && differsInOwner(owner, stats))
}

export function differsInOwner(wanted: { uid: number; gid: number }, stats: Stats): boolean {
  return ![-1, stats.uid].includes(wanted.uid) || ![-1, stats.gid].includes(wanted.gid)
}

/** The mode to create the shadow with: private until the commit, unless the umask is to decide. */
export function initialMode(access: Access, base: Original | undefined): number {
  const final = finalMode(access, base)
  if (final === undefined) return 0o666

  // A file that everyone may read need not start private, which usually saves the chmod.
  const isPublic = (final & 0o444) === 0o444 && (!base || base.attributes?.length === 0)
  return (final & (isPublic ? 0o755 : 0o400)) | 0o200
}

/** Whether the target's mode, put on the shadow as it stands, would let in nobody new. */
export function modeIsSafeEarly(access: Access, base: Original, fresh: Fresh): boolean {
  if (access.mode !== 'kept' || access.owner !== 'kept') return false
  if (xattr.isAvailable() && !(base.attributes && fresh.attributes)) return false

  const { mode, gid } = base.stats
  const hasAcl = base.attributes?.includes(xattr.ACL) || fresh.attributes?.includes(xattr.ACL)
  const groupIsHarmless = gid === fresh.stats.gid || ((mode >> 3) & 7) === (mode & 7)
  return !hasAcl && !(mode & 0o6000) && groupIsHarmless
}

/** Runs after the last write, and chown before chmod: both a write and a chown clear the setuid bit. */
export function* applyMetadata(transfer: Transfer): Task {
  const { access, base, fresh } = transfer
  const lost = yield* setOwner(transfer)

  let mode = finalMode(access, base)
  if (mode !== undefined) mode = access.mode === 'kept' ? narrow(mode, lost) : mode & 0o7777

  if (base) {
    const aclIsKept = yield* copyAttributes(transfer, base, mode ?? fresh.stats.mode)
    if (!aclIsKept) mode = (mode ?? fresh.stats.mode) & 0o7700
  }
  if (mode === undefined) return

  const hasItAlready = mode === (fresh.stats.mode & 0o7777) && !base?.attributes?.length && !(mode & 0o6000)
  if (!hasItAlready) yield* setMode(transfer, mode)
}

function* setMode({ file, result }: Transfer, mode: number): Task {
  try {
    yield* fs.setMode(file, mode)
  } catch (error) {
    if (!hasCode(error, ...METADATA_REFUSED)) throw error
    return warn(result, `could not be given mode ${mode.toString(8)}: ${messageOf(error)}`)
  }

  if (!(mode & 0o2000)) return
  // The kernel drops setgid without a word for a user who is not in the file's group.
  const stats = yield* fs.fstat(file.fd)
  if (!(stats.mode & 0o2000)) warn(result, 'lost its setgid bit.')
}

function* setOwner({ access, base, file, fresh, result }: Transfer): Task<Lost> {
  const wanted = access.owner === 'kept' ? base?.stats : access.owner
  if (!wanted || !HAS_OWNERS || !differsInOwner(wanted, fresh.stats)) return {}

  try {
    yield* fs.setOwner(file, wanted.uid, wanted.gid)
    return {}
  } catch (error) {
    if (!hasCode(error, ...METADATA_REFUSED) || access.ifOwnerRefused === 'fail') throw error
  }

  // A user who may not give a file away may still give it to a group of theirs.
  yield* quietly(fs.setOwner(file, -1, wanted.gid))
  const { uid, gid } = yield* fs.fstat(file.fd)
  warn(result, `is now owned by ${uid}:${gid}, as this user may not give it to ${wanted.uid}:${wanted.gid}.`)

  // An id that equals the target's gives nobody new access.
  return {
    uid: uid !== wanted.uid && uid !== base?.stats.uid,
    gid: gid !== wanted.gid && gid !== base?.stats.gid,
  }
}

function narrow(mode: number, lost: Lost): number {
  const kept = mode & (lost.uid ? 0o3777 : 0o7777)
  if (!lost.gid) return kept

  // Under another group, people move between "group" and "other", so each gets only what both had.
  const common = (mode >> 3) & mode & 7
  return (kept & 0o5700) | (common << 3) | common
}

/** Checksums of the old content, which the kernel makes anew. */
const NOT_CARRIED = ['security.ima', 'security.evm', xattr.ACL]
const UNKNOWN = 'may have lost an ACL or extended attributes:'

/** False if the ACL is not the target's, so that the group and other bits no longer mean what they did. */
function* copyAttributes(transfer: Transfer, base: Original, mode: number): Task<boolean> {
  const { file, fresh, result } = transfer

  if (!xattr.isAvailable()) {
    // With an ACL the group bits are its mask. Only where they exceed the other bits can its loss open the file up.
    if (ACL_IS_ATTRIBUTE && (mode >> 3) & ~mode & 7)
      warn(result, `${UNKNOWN} install @napi-rs/xattr to keep them.`)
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
    warn(result, `${UNKNOWN} ${messageOf(error)}. Only its owner now has access.`)
    return false
  }
}

function* copyOne({ file, fresh, result }: Transfer, base: Original, name: string): Task {
  try {
    const value = yield* read(base.path, name)

    // Setting an SELinux label needs a right that merely keeping it does not.
    if (fresh.attributes?.includes(name)) {
      const present = yield* xattr.get(file.path, name)
      if (present?.equals(value)) return
    }

    yield* xattr.set(file.path, name, value)
  } catch (error) {
    warn(result, `lost its attribute ${name}: ${messageOf(error)}`)
  }
}

function* copyAcl({ file, fresh }: Transfer, base: Original, mode: number): Task {
  if (!base.attributes || !fresh.attributes) throw new Error('they could not be listed')

  if (base.attributes.includes(xattr.ACL)) {
    const acl = yield* read(base.path, xattr.ACL)
    yield* xattr.set(file.path, xattr.ACL, withMode(acl, mode))
  } else if (fresh.attributes.includes(xattr.ACL)) {
    // Inherited from the directory's default ACL.
    yield* xattr.remove(file.path, xattr.ACL)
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
