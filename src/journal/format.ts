// The names and the text of a transaction's files. Version 2 is written; versions 1 and 2 are read.
// docs/internals/transactions.md describes both.
import nodePath, { basename, dirname, join } from 'node:path'
import { ShadowFileError } from '../sys/errors.js'
import { fold, hash, parseShadowName, shortName } from '../sys/names.js'

export const VERSION = 2
const STEM_BYTES = 100

export type Version = 'new' | 'old' | 'open'
export type Direction = 'redo' | 'undo'

/** A journal's name says how far its transaction has come. It only ever moves to the right in this list. */
export const STATES = ['draft', 'commit', 'redo', 'undo', 'done', 'dropped'] as const
export type State = (typeof STATES)[number]

/** What tells one version of a file from another. */
export interface Stamp {
  size: number
  mtime: number
  ino?: number | undefined
  sha256?: string | undefined
  /** Mode, owner and group, as in "644 0:0". */
  access?: string
}

/** `null` stands for no file. */
export interface Entry {
  path: string
  before: Stamp | null
  after: Stamp | null
}

export interface Journal {
  id: string
  entries: Entry[]
}

export interface Pointer {
  version: number
  id: string
  /** The file beside which the pointer lies. */
  target: string
  /** The journal's directory. */
  home: string
  /** A temp file's name, which identifies the transaction's process. In version 1 it is the draft's name. */
  writer: string
  /** The transaction's lock and the time when it was taken, unless that lock is the target's own. */
  lock?: { path: string; since: number } | undefined
  /** Version 1: `home` was a mount point. */
  mounted?: boolean
}

/** Made of the file's own name, so that the filesystem finds it under any spelling that it takes for that name. */
function stem(target: string): string {
  return join(dirname(target), `.${shortName(target, STEM_BYTES)}`)
}

export function pointerPath(target: string): string {
  return `${stem(target)}.pointer.shadow`
}

export function isPointerName(name: string): boolean {
  return /^\..+\.pointer\.shadow$/s.test(name)
}

/** 'out' holds a removed file for a moment. */
export function stagedPath(target: string, id: string, version: Version | 'out'): string {
  return `${stem(target)}.${id}.${version}.shadow`
}

/** The target of a staged directory, 'open', that shows that the journal exists. An undo can use up all others. */
export function markerIn(directory: string): string {
  return join(directory, 'transaction')
}

/** 'private' is a copy of the journal that only its owner can read, with the hashes of private files. */
export function journalPath({ version, id, home, writer }: Pointer, state: State | 'private'): string {
  return join(home, version === 1 && state === 'draft' ? writer : `.v${version}-${id}.${state}.shadow`)
}

export function directoriesOf(files: { path: string }[]): string[] {
  return [...new Set(files.map(({ path }) => dirname(path)))]
}

export function stuck(path: string, problem: string): ShadowFileError {
  const advice = [
    'The transaction is stuck. Nothing was changed or deleted. Bring back what is missing, or put its files',
    'right from their .new.shadow and .old.shadow versions and then remove this file.',
  ]
  return new ShadowFileError('EJOURNAL', path, `${problem}. ${advice.join(' ')}`)
}

/** Paths are stored relative to the file that holds them, so a tree can be moved, or mounted elsewhere. */
function relative(from: string, to: string): string {
  return nodePath.relative(from, to).replaceAll(nodePath.sep, '/') || '.'
}

function withChecksum(fields: object): string {
  const line = JSON.stringify({ version: VERSION, ...fields })
  return `${line}\n${hash(line)}\n`
}

export function formatJournal(home: string, { id, entries }: Journal): string {
  return withChecksum({ id, files: entries.map((entry) => ({ ...entry, path: relative(home, entry.path) })) })
}

/** One text serves all of `targets`, which are in the directory of the pointer's own target. */
export function formatPointer(
  { id, target, home, writer, lock }: Pointer,
  targets: { path: string }[],
): string {
  const directory = dirname(target)

  return withChecksum({
    id,
    targets: targets.map(({ path }) => basename(path)),
    home: relative(directory, home),
    writer,
    lock: lock && { ...lock, path: relative(directory, lock.path) },
  })
}

type Fields = Record<string, unknown> & { version: number; id: string }

/** What a journal and a pointer share: a line of JSON with a version and an id, and a line with its checksum. */
export function parseFields(path: string, text: string, kind: 'journal' | 'pointer'): Fields {
  const [line = ''] = text.split('\n', 1)
  const damaged = (): Error => stuck(path, `is damaged, or is not a transaction's ${kind}`)
  let fields: Fields

  try {
    fields = Object(JSON.parse(line))
  } catch {
    throw damaged()
  }

  const { version, id } = fields
  if (typeof version === 'number' && version > VERSION)
    throw stuck(path, `is a ${kind} of format version ${version}, which needs a later release`)

  const isWhole = (version === 1 || version === 2) && text === `${line}\n${hash(line)}\n`
  if (!isWhole || typeof id !== 'string' || !/^[0-9a-f]{16}$/.test(id)) throw damaged()
  return fields
}

function isPath(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && !value.includes('\0')
}

function isName(value: unknown): value is string {
  return isPath(value) && basename(value) === value && !/^\.\.?$/.test(value)
}

function isStamp(value: unknown): boolean {
  if (value === null) return true

  const { size, mtime, ino = 0, sha256 = '', access = '' } = Object(value)
  return [size, mtime, ino].every(Number.isFinite) && typeof sha256 === 'string' && typeof access === 'string'
}

function isEntry(value: unknown): value is Entry {
  const { path, before, after } = Object(value)
  return isPath(path) && isStamp(before) && isStamp(after)
}

export function parseJournal(path: string, text: string): Journal {
  const { id, files } = parseFields(path, text, 'journal')
  if (!Array.isArray(files) || !files.every(isEntry))
    throw stuck(path, 'is a journal with an entry that cannot be read')

  const home = dirname(path)
  const entries = files.map(({ path, before, after }) => ({
    path: nodePath.resolve(home, path),
    before,
    after,
  }))
  return { id, entries }
}

/** `undefined` if `path` is not the pointer's name for any of its targets, as with a sync client's conflict copy. */
export function parsePointer(path: string, text: string): Pointer | undefined {
  const fields = parseFields(path, text, 'pointer')
  const { version, id, home } = fields
  const [names, writer] = version === 1 ? [[fields.target], fields.draft] : [fields.targets, fields.writer]
  const lock = fields.lock === undefined ? undefined : Object(fields.lock)

  const hasNames = Array.isArray(names) && names.every(isName)
  if (
    !hasNames ||
    !isPath(home) ||
    !isName(writer) ||
    !parseShadowName(writer) ||
    (lock && !isPath(lock.path))
  )
    throw stuck(path, "is a transaction's pointer with a field that cannot be read")

  const directory = dirname(path)
  const own = basename(path)
  const name =
    names.find((each) => pointerPath(each) === own) ??
    names.find((each) => fold(pointerPath(each)) === fold(own))
  if (!name) return undefined

  return {
    version,
    id,
    target: join(directory, name),
    home: nodePath.resolve(directory, home),
    writer,
    lock: lock && { path: nodePath.resolve(directory, lock.path), since: lock.since },
    mounted: fields.mounted === true,
  }
}
