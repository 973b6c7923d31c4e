// The names of the files that we put beside a user's. docs/guarantees.md gives the format.
import nodePath from 'node:path'
import { kernelUuid, self } from './platform/process.js'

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

// Loading node:crypto takes longer than all else that a short-lived process does here.
const SEED = (kernelUuid() ?? globalThis.crypto?.randomUUID?.() ?? '').replaceAll('-', '')
const SEED_WORDS = [0, 8, 24].map((at) => Number.parseInt(SEED.slice(at, at + 8), 16))
const { random } = Math
let draws = 0

/** Up to 24 digits. The seed and the count keep them unique even where Math.random has been pinned. */
export function randomHex(digits: number): string {
  let text = ''
  draws++

  for (const word of SEED_WORDS) {
    if (text.length < digits) text += hex((word + draws) ^ (random() * 2 ** 32))
  }
  return text.slice(0, digits)
}

const BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'))

/** Eight digits. toString(16) is slow for all but small integers. */
function hex(word: number): string {
  return `${BYTES[word >>> 24]}${BYTES[(word >>> 16) & 255]}${BYTES[(word >>> 8) & 255]}${BYTES[word & 255]}`
}

/** Another name in the directory of `path`, which is a real path and so needs no normalising. */
export function sibling(path: string, name: string): string {
  return path.slice(0, path.length - nodePath.basename(path).length) + name
}

/** FNV-1a over UTF-16 code units. */
export function hash(text: string): string {
  let sum = 0x811c9dc5
  for (let i = 0; i < text.length; i++) sum = Math.imul(sum ^ text.charCodeAt(i), 0x01000193)
  return hex(sum)
}

let writer: Omit<Writer, 'fence'> | undefined

export function thisWriter(): Omit<Writer, 'fence'> {
  const { host, boot = '', pidNamespace = 0, timeNamespace = '', pid, start = 0 } = self()
  // Start times compare only within one time namespace.
  writer ??= { host: hash(host), boot: hash(`${boot}${timeNamespace}`), pidNamespace, pid, start }
  return writer
}

/** The start of a name that fits in so many bytes. */
export function cut(name: string, bytes: number): string {
  let start = name.slice(0, bytes)
  while (Buffer.byteLength(start) > bytes || !start.isWellFormed()) start = start.slice(0, -1)
  return start
}

/** Equal for the spellings that some filesystems treat as one name. */
export function fold(name: string): string {
  return name.normalize().toLowerCase()
}

/** `<target>.lock`, shortened where that would be too long a name. */
export function defaultLockPath(target: string): string {
  const name = nodePath.basename(target)
  if (Buffer.byteLength(name) <= 250) return `${target}.lock`
  return nodePath.join(nodePath.dirname(target), `${cut(name, 240)}-${hash(name)}.lock`)
}

/** The file whose default lock this is, if its name shows that. */
export function lockedFileOf(lockPath: string): string | undefined {
  return /.\.lock$/s.test(nodePath.basename(lockPath)) ? lockPath.slice(0, -'.lock'.length) : undefined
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

/** A lock's takeover guard, or the mark of the waiter who is next. */
export function companionPath(lockPath: string, role: 'guard' | 'next'): string {
  // Folded, so that the spellings that a filesystem may treat as one name share one companion.
  const id = hash(fold(nodePath.basename(lockPath)))
  return sibling(lockPath, `.v1-${id}.${role}.shadow`)
}

export function companionRole(name: string): string | undefined {
  return /^\.v1-[0-9a-f]{8}\.(guard|next)\.shadow$/.exec(name)?.[1]
}
