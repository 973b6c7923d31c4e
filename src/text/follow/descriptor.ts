import type { BigIntStats } from 'node:fs'
import * as fs from '../../sys/fs.js'
import { checkRegular } from '../../sys/kinds.js'
import { quietly, type Task } from '../../sys/task.js'
import { openToRead } from '../open.js'

/** Which file this is, whatever its name. */
export function identity(stats: BigIntStats): string {
  return `${stats.dev}:${stats.ino}`
}

/** An open regular file, and its status at the open. The last of its users closes it. */
export class Descriptor {
  readonly fd: number
  readonly stats: BigIntStats
  readonly id: string
  #users = 1

  private constructor(fd: number, stats: BigIntStats) {
    this.fd = fd
    this.stats = stats
    this.id = identity(stats)
  }

  /** `undefined` if the file is missing. */
  static *open(path: string): Task<Descriptor | undefined> {
    const fd = yield* openToRead(path)
    if (fd === undefined) return undefined

    try {
      const stats = yield* fs.fstatExactly(fd, { bigint: true })
      checkRegular(path, stats, 'read')
      return new Descriptor(fd, stats)
    } catch (error) {
      yield* quietly(fs.close(fd))
      throw error
    }
  }

  share(): this {
    this.#users++
    return this
  }

  *release(): Task {
    this.#users--
    if (this.#users === 0) yield* quietly(fs.close(this.fd))
  }
}
