// Gives a shadow its target's owner, attributes and mode. What cannot be kept narrows access, never widens it.
import type { Stats } from 'node:fs'
import { messageOf } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { hasCode, METADATA_REFUSED } from '../sys/platform/codes.js'
import { HAS_OWNERS } from '../sys/platform/files.js'
import type { Scratch } from '../sys/scratch.js'
import { quietly, type Task } from '../sys/task.js'
import * as xattr from '../sys/xattr.js'
import { ACL, copyAttributes } from './attributes.js'
import type { Original } from './original.js'
import type { Report } from './result.js'

/** Who is to have the new file. 'kept' is as the target has it, and 'fresh' as a new file would. */
export interface Access {
  mode: number | 'kept' | 'fresh'
  /** An id of -1 is left as a new file would have it. */
  owner: { uid: number; gid: number } | 'kept'
  ifOwnerRefused: 'fail' | 'warn'
}

/** The shadow as it was created. */
export interface Fresh {
  stats: Stats
  attributes: string[] | undefined
}

export interface Transfer {
  path: string
  access: Access
  base: Original | undefined
  file: Scratch
  fresh: Fresh
  report: Report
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

function differsInOwner(wanted: { uid: number; gid: number }, stats: Stats): boolean {
  return ![-1, stats.uid].includes(wanted.uid) || ![-1, stats.gid].includes(wanted.gid)
}

/** The mode to create the shadow with: private until the commit, unless the umask is to decide. */
export function initialMode(access: Access, base: Original | undefined): number {
  const final = finalMode(access, base)
  if (final === undefined) return 0o666

  // What all may read needs no hiding, whatever group the shadow gets, and this usually saves the chmod.
  const isPublic = (final & 0o444) === 0o444 && (!base || base.attributes?.length === 0)
  return (final & (isPublic ? 0o755 : 0o400)) | 0o200
}

/** Whether the target's mode, put on the shadow as it stands, would let in nobody new. */
export function modeIsSafeEarly(access: Access, base: Original, fresh: Fresh): boolean {
  if (access.mode !== 'kept' || access.owner !== 'kept') return false
  if (xattr.isAvailable() && !(base.attributes && fresh.attributes)) return false

  const { mode, gid } = base.stats
  const hasAcl = base.attributes?.includes(ACL) || fresh.attributes?.includes(ACL)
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

function* setMode({ file, report }: Transfer, mode: number): Task {
  try {
    yield* fs.fchmod(file.fd, mode)
  } catch (error) {
    if (!hasCode(error, ...METADATA_REFUSED)) throw error
    return report.warn(`could not be given mode ${mode.toString(8)}: ${messageOf(error)}`)
  }

  if (!(mode & 0o2000)) return
  // The kernel drops setgid without a word for a user who is not in the file's group.
  const stats = yield* fs.fstat(file.fd)
  if (!(stats.mode & 0o2000)) report.warn('lost its setgid bit.')
}

function* setOwner({ access, base, file, fresh, report }: Transfer): Task<Lost> {
  const wanted = access.owner === 'kept' ? base?.stats : access.owner
  if (!wanted || !HAS_OWNERS || !differsInOwner(wanted, fresh.stats)) return {}

  try {
    yield* fs.fchown(file.fd, wanted.uid, wanted.gid)
    return {}
  } catch (error) {
    if (!hasCode(error, ...METADATA_REFUSED) || access.ifOwnerRefused === 'fail') throw error
  }

  // A user who may not give a file away may still give it to a group of theirs.
  yield* quietly(fs.fchown(file.fd, -1, wanted.gid))
  const { uid, gid } = yield* fs.fstat(file.fd)
  report.warn(`is now owned by ${uid}:${gid}, as this user may not give it to ${wanted.uid}:${wanted.gid}.`)

  // An id that is still the target's lets in nobody new.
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
