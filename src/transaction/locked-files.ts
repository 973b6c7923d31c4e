import type { HeldLock } from '../lock/held-lock.js'
import type { Share } from '../lock/share.js'
import { forEveryOne, orUndo, type Task } from '../sys/task.js'
import type { Context } from '../write/shadow.js'
import { makeDirectory, type Target } from '../write/target.js'
import { prepareUnder, takeLock } from '../write/write.js'
import { checkDistinct } from './distinct.js'

/** Several targets, with their directories made, their locks held and earlier transactions on them ended. */
export class LockedFiles {
  readonly #shares = new Map<string, Share>()
  readonly #created = new Map<string, string | undefined>()

  static *take(targets: Target[]): Task<LockedFiles> {
    const files = new LockedFiles()
    yield* orUndo(files.#take(targets), () => files.release())
    return files
  }

  get shares(): Share[] {
    return [...this.#shares.values()]
  }

  get locks(): HeldLock[] {
    return this.shares.map(({ lock }) => lock)
  }

  contextOf({ path, lockPath }: Target): Context {
    return { lock: this.#shares.get(lockPath ?? '')?.lock, created: this.#created.get(path) }
  }

  release(): Task {
    return forEveryOne(this.shares, (share) => share.release())
  }

  *#take(targets: Target[]): Task {
    for (const target of targets) {
      const created = yield* makeDirectory(target)
      this.#created.set(target.path, created)
    }
    yield* checkDistinct(targets)

    // One fixed order, so that two callers cannot each hold what the other waits for.
    const locked = targets
      .filter(({ lockPath }) => lockPath)
      .sort((a, b) => ((a.lockPath as string) < (b.lockPath as string) ? -1 : 1))
    for (const target of locked) {
      const lockPath = target.lockPath as string
      if (this.#shares.has(lockPath)) continue

      const share = yield* takeLock(target)
      this.#shares.set(lockPath, share as Share)
    }

    for (const target of locked) yield* prepareUnder(this.contextOf(target).lock as HeldLock, target.path)
  }
}
