// The names of the files that we put beside a user's, and what a name tells of its writer. They are a stored format.
import { basename } from 'node:path'
import { builtIn, isBuildingSnapshot } from './dependencies.js'
import { fateOf, uptime, whereIs } from './platform/holder.js'
import { type Identity, self } from './platform/process.js'

export const NO_FENCE = '0'

const STEM_BYTES = 48
const SHADOW =
  /^\.(.*)\.v1-([0-9a-f]{8})-([0-9a-f]{8})-(\d{1,10})-([1-9]\d{0,9})-(\d{1,15})-([0-9a-f]{12}|0)-[0-9a-f]{16}\.(?:shadow|check\.\1)$/s

/** What a shadow's name says of its writer. Host and boot are hashes; 0 stands for unknown. */
export interface Writer {
  host: string
  boot: string
  pidNamespace: number
  pid: number
  start: number
  /** The fence id of the lock under which it was written. */
  fence: string
}

let cached: (Omit<Writer, 'fence'> & { identity: Identity }) | undefined

function thisWriter(): NonNullable<typeof cached> {
  const identity = self()
  if (cached?.identity === identity) return cached

  const { host, boot = '', pidNamespace = 0, timeNamespace = '', pid, start = 0 } = identity
  cached = { identity, host: hash(host), boot: hash(`${boot}${timeNamespace}`), pidNamespace, pid, start }
  return cached
}

let draws = 0
/** Random digits not yet given out. One call to node:crypto takes longer than a stat. */
let spare = ''

/** `digits` is an even number, 8 or more. */
export function randomHex(digits: number): string {
  if (spare.length < digits) {
    // Every process that starts from a snapshot would give out the same spare digits.
    const bytes = Buffer.alloc(isBuildingSnapshot() ? digits / 2 : 1024)
    builtIn('node:crypto').randomFillSync(bytes)

    // The count keeps names apart where a test suite has made the bytes constant.
    for (let at = 0; at + 4 <= bytes.length; at += 4) bytes.writeInt32BE(bytes.readInt32BE(at) ^ draws++, at)
    spare = bytes.toString('hex')
  }

  const taken = spare.slice(0, digits)
  spare = spare.slice(digits)
  return taken
}

/** Another name in the directory of `path`, which is a real path and so needs no normalising. */
export function sibling(path: string, name: string): string {
  return path.slice(0, path.length - basename(path).length) + name
}

/** FNV-1a over UTF-16 code units. */
export function hash(text: string): string {
  let sum = 0x811c9dc5
  for (let i = 0; i < text.length; i++) sum = Math.imul(sum ^ text.charCodeAt(i), 0x01000193)
  return (sum >>> 0).toString(16).padStart(8, '0')
}

/** The start of a name that fits in so many bytes. */
function cut(name: string, bytes: number): string {
  let start = name.slice(0, bytes)
  while (Buffer.byteLength(start) > bytes || !start.isWellFormed()) start = start.slice(0, -1)
  return start
}

/** Equal for the spellings that some filesystems treat as one name. */
export function fold(name: string): string {
  return name.normalize().toLowerCase()
}

/** A file's name if it fits in `limit` bytes, and otherwise its first `kept` bytes with its hash. */
export function shortName(path: string, limit: number, kept = limit): string {
  const name = basename(path)
  return Buffer.byteLength(name) <= limit ? name : `${cut(name, kept)}-${hash(name)}`
}

/** `<target>.lock`, shortened where that would be too long a name. */
export function defaultLockPath(target: string): string {
  return sibling(target, `${shortName(target, 250, 240)}.lock`)
}

/** The file whose default lock this is, if its name shows that. */
export function lockedFileOf(lockPath: string): string | undefined {
  return /.\.lock$/s.test(basename(lockPath)) ? lockPath.slice(0, -'.lock'.length) : undefined
}

/** The name under which a file is safe from `sweep` and from clean-up at exit. */
export function keptName(path: string): string {
  return path.replace(/shadow$/, 'kept')
}

export function shadowName(targetName: string, fence = NO_FENCE): string {
  const stem = cut(targetName, STEM_BYTES)
  const { host, boot, pidNamespace, pid, start } = thisWriter()
  return `.${stem}.v1-${host}-${boot}-${pidNamespace}-${pid}-${start}-${fence}-${randomHex(16)}.shadow`
}

/** The name that a temp file has while `--check` runs. It ends as `targetName` does, because checkers go by the extension. */
export function checkName(shadow: string, targetName: string): string {
  const characters = [...targetName]
  while (Buffer.byteLength(characters.join('')) > STEM_BYTES) characters.shift()

  const ending = characters.join('')
  const writer = shadow.slice(shadow.lastIndexOf('.v1-'), -'.shadow'.length)
  return `.${ending}${writer}.check.${ending}`
}

export function parseShadowName(name: string): Writer | undefined {
  const match = SHADOW.exec(name)
  if (!match) return undefined
  const [, , host = '', boot = '', pidNamespace, pid, start, fence = ''] = match
  return { host, boot, pidNamespace: Number(pidNamespace), pid: Number(pid), start: Number(start), fence }
}

/** Whether the writer's PID is known to mean the same process here. */
export function isFromHere(writer: Writer): boolean {
  const here = thisWriter()
  const isSamePlace = writer.boot === here.boot && writer.pidNamespace === here.pidNamespace
  const knowsOwnPlace = whereIs(here.identity) === 'here'
  return isSamePlace && knowsOwnPlace && (here.identity.boot !== undefined || writer.host === here.host)
}

/** A writer whose fate cannot be seen from here counts as dead once its file's `age` is over `olderThan`. */
export function isDead(writer: Writer, age: number, olderThan: number): boolean {
  const here = thisWriter()

  if (isFromHere(writer)) {
    const fate = fateOf({
      pid: writer.pid,
      start: writer.start > 0 && here.start > 0 ? writer.start : undefined,
    })
    if (fate !== 'unknown') return fate === 'gone'
  }

  const isThisHost = here.identity.host !== '' && writer.host === here.host
  return age > olderThan || (isThisHost && writer.boot !== here.boot && age > uptime())
}

/** A lock's takeover guard, or the mark of the waiter who is next. */
export function companionPath(lockPath: string, role: 'guard' | 'next'): string {
  // Folded, so that the spellings that a filesystem may treat as one name share one companion.
  const id = hash(fold(basename(lockPath)))
  return sibling(lockPath, `.v1-${id}.${role}.shadow`)
}

export function companionRole(name: string): string | undefined {
  return /^\.v1-[0-9a-f]{8}\.(guard|next)\.shadow$/.exec(name)?.[1]
}
