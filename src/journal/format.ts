// The text of a journal and of a pointer: a line of JSON, and a line with its checksum.
import nodePath from 'node:path'
import { ShadowFileError } from '../sys/errors.js'
import { hash, parseShadowName } from '../sys/names.js'

const VERSION = 1

/** What tells one version of a file from another. */
export interface Stamp {
  size: number
  mtime: number
  /** Where inode numbers last. */
  ino?: number
  /** For a small file that all may read. */
  sha256?: string
  /** Mode, owner and group. */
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
  id: string
  /** The file beside which it lies. */
  target: string
  /** Where the journal is, or will be. */
  home: string
  /** The journal's name in there until the commit. */
  draft: string
  /** `home` is a mount point, and so can be there and yet show nothing. */
  mounted: boolean
}

export function unusable(path: string, what: string): ShadowFileError {
  const advice =
    "Nothing was changed or deleted. Check the transaction's files yourself, and then remove this one."
  return new ShadowFileError('EJOURNAL', path, `${what}. ${advice}`)
}

/** Paths are stored relative to the file that holds them, so a tree can be moved, or mounted elsewhere. */
const relative = (from: string, to: string): string =>
  nodePath.relative(from, to).replaceAll(nodePath.sep, '/') || '.'

function seal(value: object): string {
  const line = JSON.stringify({ version: VERSION, ...value })
  return `${line}\n${hash(line)}\n`
}

export function formatJournal(home: string, { id, entries }: Journal): string {
  return seal({ id, files: entries.map((entry) => ({ ...entry, path: relative(home, entry.path) })) })
}

export function formatPointer({ id, target, home, draft, mounted }: Pointer): string {
  return seal({
    id,
    target: nodePath.basename(target),
    home: relative(nodePath.dirname(target), home),
    draft,
    mounted,
  })
}

type Fields = Record<string, unknown>

function unseal(path: string, text: string, kind: string): Fields & { id: string } {
  const [line = ''] = text.split('\n', 1)
  let fields: Fields

  try {
    fields = Object(JSON.parse(line))
  } catch {
    throw unusable(path, `is damaged, or is not a ${kind}`)
  }

  if (typeof fields.version === 'number' && fields.version > VERSION)
    throw unusable(path, `is a ${kind} of format version ${fields.version}, which needs a later release`)

  const { version, id } = fields
  const isWhole = version === VERSION && text === `${line}\n${hash(line)}\n`
  if (!isWhole || typeof id !== 'string' || !/^[0-9a-f]{16}$/.test(id))
    throw unusable(path, `is damaged, or is not a ${kind}`)

  return { ...fields, id }
}

const isPath = (value: unknown): value is string =>
  typeof value === 'string' && value !== '' && !value.includes('\0')
const isName = (value: unknown): value is string =>
  isPath(value) && nodePath.basename(value) === value && !/^\.\.?$/.test(value)

function isStamp(value: unknown): boolean {
  if (value === null) return true

  const { size, mtime, ino = 0, sha256 = '', access = '' } = Object(value)
  return [size, mtime, ino].every(Number.isFinite) && typeof sha256 === 'string' && typeof access === 'string'
}

function isEntry(value: unknown): value is Entry {
  const { path, before, after } = Object(value)
  return isPath(path) && isStamp(before) && isStamp(after)
}

/** `path` is the journal's own. */
export function parseJournal(path: string, text: string): Journal {
  const { id, files } = unseal(path, text, 'journal')
  if (!Array.isArray(files) || !files.every(isEntry))
    throw unusable(path, 'is a journal with an entry that cannot be read')

  const home = nodePath.dirname(path)
  return {
    id,
    entries: files.map(({ before, after, path }) => ({ path: nodePath.resolve(home, path), before, after })),
  }
}

/** `path` is the pointer's own. */
export function parsePointer(path: string, text: string): Pointer {
  const { id, target, home, draft, mounted } = unseal(path, text, "transaction's pointer")
  if (!isName(target) || !isPath(home) || !isName(draft) || !parseShadowName(draft))
    throw unusable(path, "is a transaction's pointer with a field that cannot be read")

  const directory = nodePath.dirname(path)
  return {
    id,
    target: nodePath.join(directory, target),
    home: nodePath.resolve(directory, home),
    draft,
    mounted: mounted === true,
  }
}
