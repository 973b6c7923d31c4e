// A place in a followed file, and the string that stores it. docs/internals/following.md has the format.

import type { Hash } from 'node:crypto'
import { invalid } from '../../sys/arguments.js'
import { builtIn } from '../../sys/dependencies.js'
import * as fs from '../../sys/fs.js'
import type { Task } from '../../sys/task.js'

const VERSION = 'sfc1'
const SAMPLE_BYTES = 16_384

/** An offset, with the file's first bytes and the bytes before the offset. They identify the content. */
export class Place {
  constructor(
    readonly offset = 0,
    readonly head: Buffer = Buffer.alloc(0),
    readonly tail: Buffer = head,
  ) {}

  static *at(fd: number, offset: number): Task<Place> {
    const length = Math.min(offset, SAMPLE_BYTES)
    const tail = yield* fs.read(fd, Buffer.allocUnsafe(length), offset - length)
    const head = offset === length ? tail : yield* fs.read(fd, Buffer.allocUnsafe(length), 0)

    return new Place(offset, head, tail)
  }

  get digest(): string {
    return sha256().update(this.head).update(this.tail).digest('hex').slice(0, 24)
  }

  /** The place after `bytes`, which follow this place. */
  after(bytes: Buffer): Place {
    const offset = this.offset + bytes.length
    const head = Buffer.concat([this.head, bytes], Math.min(offset, SAMPLE_BYTES))
    const tail = Buffer.concat([this.tail, bytes.subarray(-SAMPLE_BYTES)]).subarray(-SAMPLE_BYTES)

    return new Place(offset, head, tail)
  }

  *isIn(fd: number): Task<boolean> {
    const { head, tail } = yield* Place.at(fd, this.offset)
    return (
      tail.length === Math.min(this.offset, SAMPLE_BYTES) && tail.equals(this.tail) && head.equals(this.head)
    )
  }

  /** Whether `earlier` is a place in the same content, as far as the samples overlap. NULs prove nothing. */
  follows(earlier: Place): boolean {
    const shared = this.tail.subarray(0, Math.max(this.tail.length - (this.offset - earlier.offset), 0))
    const ours = Buffer.concat([this.head.subarray(0, earlier.head.length), shared])
    const theirs = Buffer.concat([earlier.head, earlier.tail.subarray(earlier.tail.length - shared.length)])

    return ours.equals(theirs) && ours.some((byte) => byte !== 0)
  }
}

/** What a cursor stores of one file. */
export interface Mark {
  ino: bigint
  /** An mtime in nanoseconds. No later rotation of the log has an older one. */
  since: bigint
  place: Pick<Place, 'offset' | 'digest'>
}

export function formatCursor(marks: Mark[]): string {
  const fields = marks.map(({ ino, since, place }) => `${ino}_${since}_${place.offset}_${place.digest}`)
  const body = [VERSION, ...fields].join('.')

  return `${body}.${checksum(body)}`
}

export function parseCursor(path: string, given: string): Mark[] {
  // A cursor that was saved by `echo` or an editor has a line ending.
  const [, body = '', sum] = given.trim().match(/^(sfc1(?:\.-?\d+_-?\d+_\d{1,16}_\w{24})*)\.(\w{8})$/) ?? []

  if (sum !== checksum(body)) {
    const isNewer = /^sfc([2-9]|\d\d+)\./.test(given)
    const problem = isNewer ? 'a cursor of this version of shadowfile' : 'a cursor that is not damaged'
    throw invalid(path, "option 'from'", `'start', 'end' or ${problem}`, given)
  }

  const [, ...fields] = body.split('.')
  return fields.map((field) => {
    const [ino, since, offset, digest] = field.split('_') as [string, string, string, string]
    return { ino: BigInt(ino), since: BigInt(since), place: { offset: Number(offset), digest } }
  })
}

function checksum(body: string): string {
  return sha256().update(body).digest('hex').slice(0, 8)
}

export function sha256(): Hash {
  return builtIn('node:crypto').createHash('sha256')
}
