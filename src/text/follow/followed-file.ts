// Reads the new lines of one file, and notices when the content that was already read has changed.
import type { BigIntStats } from 'node:fs'
import { now } from '../../sys/clock.js'
import * as fs from '../../sys/fs.js'
import { type Task, throwIfAborted } from '../../sys/task.js'
import { Encoding, type TextEncoding } from '../encoding.js'
import { BLOCK_BYTES, type Block, type BlockRequest, readBlock } from '../lines.js'
import { type Mark, Place, sha256 } from './cursor.js'

export type Settings = BlockRequest['options'] & {
  path: string
  encoding?: TextEncoding | undefined
  signal?: AbortSignal | undefined
}

/** An open regular file, and its status during this look. */
export interface Opened {
  fd: number
  stats: BigIntStats
}

/** Lines that were read but are not yet counted as read. */
export interface NewLines extends Block {
  start: Place
  /** The place after the line with this index. */
  placeAfter(index: number): Place
}

/** The coarsest step of a file's times, on FAT. Two changes within it can leave the same status. */
const TIME_STEP_MS = 2000
/** A `touch` looks like a rewrite of the same length, and must not cost the reading of a huge log. */
const RECHECKED_BYTES = 16_777_216
const CHUNK_BYTES = 1_048_576

export class FollowedFile {
  /** The status at the last read. */
  stats: BigIntStats
  place: Place
  /** See `Mark`. */
  since: bigint
  /** Where the file was last found. `null` if a search has failed. */
  foundAt: string | null | undefined
  /** A descriptor that keeps the file readable after a rename or a removal, and the file's name at its open. */
  held: { fd: number; name: string | undefined } | undefined
  /** Whether the file was removed, and has been read to its end since. */
  isRemoved = false
  /** Whether a rotation is known to have ended it, so that a file which starts with the same lines is new. */
  isRotated = false
  /** Whether it is a copy of a truncated file, so that its last line can never be finished. */
  isCopy = false
  /** Whether there is nothing to read for as long as the status stays the same. */
  isQuiet = false
  readonly #settings: Settings
  #changedAt = now()
  /** The offset of the first line that this process read. Line numbers and the hash start there. */
  #origin: number
  #line = 1
  readonly #hash = sha256()

  constructor(settings: Settings, stats: BigIntStats, place = new Place()) {
    this.#settings = settings
    this.stats = stats
    this.since = stats.mtimeNs
    this.place = place
    this.#origin = place.offset
  }

  get mark(): Mark {
    return { ino: this.stats.ino, since: this.since, place: this.place }
  }

  /** The next lines, or 'changed' if the file no longer has those before. See `skipHole` for `oldOffset`. */
  *read({ fd, stats }: Opened, oldOffset: number): Task<NewLines | 'changed' | undefined> {
    const before = this.stats
    const isTouched = stats.mtimeNs !== before.mtimeNs || stats.ctimeNs !== before.ctimeNs
    const isChanged = isTouched || stats.size !== before.size
    if (this.isQuiet && !isChanged) return undefined

    const startedAt = now()
    const mayBeRewritten = isChanged && stats.size <= before.size
    const found = yield* this.#readLines(fd, Number(stats.size), this.place, oldOffset)

    // Checked after the read, so that the new lines cannot belong to a later content.
    const checksAll = mayBeRewritten && this.place.offset - this.#origin <= RECHECKED_BYTES
    const isIntact = checksAll ? yield* this.isContinuedBy(fd) : yield* this.place.isIn(fd)
    if (!isIntact) return 'changed'

    if (isChanged) this.#changedAt = startedAt
    this.stats = stats
    this.isQuiet = !found && startedAt - this.#changedAt > TIME_STEP_MS
    return found
  }

  /** Counts the lines as read. */
  accept({ start, bytes, lines, failure }: NewLines): void {
    if (this.place.offset === 0) this.#origin = start.offset
    if (failure && this.#origin > 0)
      failure.message += ` Lines are counted from byte ${this.#origin}, where following began.`

    this.place = start.after(bytes)
    this.#hash.update(bytes)
    this.#line += lines.length
  }

  /** Whether the file behind `fd` has all that was read. It reads those bytes again. */
  *isContinuedBy(fd: number): Task<boolean> {
    if (!(yield* this.place.isIn(fd))) return false

    const digest = yield* fs.sha256(fd, this.#origin, this.place.offset, this.#settings.signal)
    return digest === this.#hash.copy().digest('hex')
  }

  /** Goes on at the same place in the file that has replaced this one. */
  replaceWith(stats: BigIntStats): void {
    Object.assign(this, { stats, held: undefined, isRemoved: false, isQuiet: false })
    this.#changedAt = now()
  }

  *#readLines(fd: number, size: number, start: Place, oldOffset: number): Task<NewLines | undefined> {
    const options = this.#settings
    const position = start.offset
    if (size <= position) return undefined

    const first = yield* fs.read(fd, Buffer.allocUnsafe(Math.min(BLOCK_BYTES, size - position)), position)
    const encoding =
      position === 0
        ? detect(options, first)
        : new Encoding(options.path, start.head, options.encoding ?? 'utf8')
    if (!encoding) return undefined

    if (position === 0 && first[0] === 0 && first[1] === 0 && encoding.bom.length === 0) {
      const end = yield* this.#skipHole(fd, size, first, oldOffset)
      return yield* this.#readLines(fd, size, yield* Place.at(fd, end - (end % encoding.unit)), oldOffset)
    }

    // The LF of a CRLF that came in two parts ends the line before, and is not an empty line.
    const lateLf = encoding.endsInCr(start.tail) && encoding.startsWithLf(first) ? encoding.unit : 0
    const skip = position === 0 ? encoding.bom.length : lateLf
    const request = { fd, encoding, options, position, line: this.#line, skip, growingSize: size }
    const block = yield* readBlock(request, first)
    if (block.lines.length === 0 && !block.failure) return undefined

    let ends: number[] | undefined
    function placeAfter(index: number): Place {
      ends ??= [...request.encoding.lineEnds(block.bytes.subarray(skip))]
      return start.after(block.bytes.subarray(0, skip + (ends[index] as number)))
    }
    return { ...block, start, placeAfter }
  }

  /**
   * The offset after the NULs at the start of the file. A logger without O_APPEND goes on at its old offset after a
   * truncation, which leaves such a hole. If the hole reaches `oldOffset`, the part before that need not be read.
   */
  *#skipHole(fd: number, size: number, first: Buffer, oldOffset: number): Task<number> {
    const zeros = Buffer.alloc(CHUNK_BYTES)
    const isHole = (bytes: Buffer): boolean => bytes.equals(zeros.subarray(0, bytes.length))
    if (!isHole(first)) return first.findIndex((byte) => byte !== 0)

    const reachesOld = oldOffset <= size && isHole((yield* Place.at(fd, oldOffset)).tail)
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES)
    for (let at = reachesOld ? oldOffset : 0; at < size; at += CHUNK_BYTES) {
      throwIfAborted(this.#settings.signal)
      const bytes = yield* fs.read(fd, buffer, at)
      if (!isHole(bytes)) return Math.max(at + bytes.findIndex((byte) => byte !== 0), 2)
    }
    return size
  }
}

/** The place after the last complete line. */
export function* placeAtEnd(settings: Settings, { fd, stats }: Opened): Task<Place> {
  const size = Number(stats.size)
  const buffer = Buffer.allocUnsafe(BLOCK_BYTES)
  const encoding = detect(settings, yield* fs.read(fd, buffer, 0))

  for (let at = size - (size % BLOCK_BYTES); encoding && at >= 0; at -= BLOCK_BYTES) {
    const end = encoding.lastLineEnd(yield* fs.read(fd, buffer.subarray(0, size - at), at))
    if (end > 0) return yield* Place.at(fd, at + end)
  }
  return new Place()
}

/** `undefined` until the file has a line, because a byte-order mark may arrive in pieces. */
function detect({ path, encoding }: Settings, start: Buffer): Encoding | undefined {
  const canTell = start.length >= BLOCK_BYTES || start.includes('\n') || start.includes('\r')
  return canTell ? new Encoding(path, start, encoding) : undefined
}
