import * as fs from '../sys/fs.js'
import { descriptorLimit } from '../sys/platform/process.js'
import { quietly, type Task } from '../sys/task.js'

const ALWAYS_ALLOWED = 8

let reserved = 0
let allowed: number | undefined

/** A record that stays open while its lock is held, and so stays writable whatever happens to the process's rights. */
export class KeptDescriptor {
  #fd = -1
  #device = 0
  #users = 1
  #isInDoubt = false

  /** Locks get an eighth of the process's descriptors. Any further lock opens its record each time. */
  static reserve(): KeptDescriptor | undefined {
    if (reserved >= ALWAYS_ALLOWED) allowed ??= descriptorLimit() / 8
    if (reserved >= Math.max(allowed ?? 0, ALWAYS_ALLOWED)) return undefined

    reserved++
    return new KeptDescriptor()
  }

  get isOpen(): boolean {
    return this.#fd >= 0
  }

  keep(fd: number, device: number): void {
    this.#fd = fd
    this.#device = device
  }

  /** A lock also seems lost when a mock of `fs` has ended. Its number may then mean one of the application's files. */
  doubt(): void {
    this.#isInDoubt = true
  }

  /** A heartbeat may still be queued when the lock is released, and must not write to the next file with this number. */
  *use<T>(work: (fd: number) => Task<T>): Task<T> {
    this.#users++
    try {
      return yield* work(this.#fd)
    } finally {
      yield* this.close()
    }
  }

  /** The owner calls this once. The last user's call closes. */
  *close(): Task {
    if (--this.#users > 0) return

    reserved--
    if (!this.isOpen) return

    if (this.#isInDoubt) {
      const stats = yield* quietly(fs.fstat(this.#fd))
      if (stats && stats.dev !== this.#device) return
    }
    yield* quietly(fs.close(this.#fd))
  }
}
