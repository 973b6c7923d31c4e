import nodePath from 'node:path'
import { syncDirectory } from '../sys/directory.js'
import { addTo, committed, explaining } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { forEach, quietly, runSync, type Task } from '../sys/task.js'
import { Previous } from '../write/previous.js'
import type { Change, Publisher } from './change.js'

/** Renames one file after another, with no journal. A failure or an exit puts them back, but a crash leaves a mix. */
export class Undoable implements Publisher {
  readonly #changes: Change[]
  readonly #previous = new Map<Change, Previous | undefined>()
  readonly #done: Change[] = []

  constructor(changes: Change[]) {
    this.#changes = changes
  }

  *prepare(): Task {
    if (this.#changes.length > 1) yield* forEach(this.#changes, (change) => this.#keep(change))
  }

  *publish(): Task {
    let current: Change | undefined
    const cancel = onExit(() => runSync(this.#undoAtExit(current)))

    try {
      for (current of this.#changes) {
        if (current.shadow) yield* current.shadow.publish()
        this.#done.push(current)
      }
    } catch (error) {
      const stuck = yield* this.#putBackAll()
      throw stuck.length === 0 ? error : addTo(committed(error), stuck.join(' '))
    } finally {
      cancel()
    }
  }

  *complete(): Task {}

  discard(): Task {
    const versions = [...this.#previous.values()].filter((previous) => previous !== undefined)
    return forEach(versions, (previous) => previous.remove())
  }

  *#keep(change: Change): Task {
    const previous = yield* explaining('write', change.path, Previous.keep(change))
    this.#previous.set(change, previous)
  }

  *#undoAtExit(current: Change | undefined): Task {
    if (this.#changes.length === 1) return

    // Its rename may be on its way. Once the shadow is gone, that has either worked or never will.
    if (current?.shadow && !this.#done.includes(current)) {
      yield* quietly(current.shadow.discard())
      const landed = yield* current.shadow.isPublished()
      if (landed) this.#done.push(current)
    }

    yield* this.#putBackAll()
  }

  /** Gives what to tell the user of the files for which it fails. */
  *#putBackAll(): Task<string[]> {
    const stuck: string[] = []

    for (let change = this.#done.at(-1); change; change = this.#done.at(-1)) {
      const problem = yield* this.#putBack(change)
      if (problem) stuck.push(problem)
      this.#done.pop()
    }
    return stuck
  }

  *#putBack(change: Change): Task<string | undefined> {
    const { path, settings } = change
    const previous = this.#previous.get(change)

    try {
      if (previous) yield* previous.moveTo(path)
      else yield* fs.remove(path)
    } catch {
      if (!previous) return `'${path}' was created and could not be removed.`

      yield* quietly(previous.keepAs(keptName(previous.path)))
      previous.leave()
      return `'${path}' could not be put back; look for its old content in '${previous.path}'.`
    }

    if (settings.durability === 'full') yield* quietly(syncDirectory(nodePath.dirname(path)))
    return undefined
  }
}
