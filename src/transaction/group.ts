import { afterChange } from '../sys/errors.js'
import { finishing, forEach, forEveryOne, orUndo, quietly, type Task } from '../sys/task.js'
import { invalid } from '../sys/validate.js'
import type { Request } from '../write/options.js'
import { Shadow } from '../write/shadow.js'
import { locate, type Target } from '../write/target.js'
import { announce, diagnose, type Pending } from '../write/write.js'
import { changeOf } from './change.js'
import { commitAll } from './commit.js'
import { LockedFiles } from './locked-files.js'

/** More shadows than this keep no descriptors. */
const MOST_OPEN = 16

/** Several shadows that are all committed, or all discarded. */
export class Group implements Pending {
  readonly shadows: Shadow[] = []
  readonly #files: LockedFiles
  #isSettled = false

  private constructor(files: LockedFiles) {
    this.#files = files
  }

  static *open(requests: Request[]): Task<Group> {
    const targets: Target[] = []

    for (const request of requests) {
      const { path, settings } = request
      if (settings.replace !== 'rename')
        throw invalid(
          path,
          "option 'replace'",
          "'rename' for several files, as an overwrite cannot be undone",
          settings.replace,
        )

      const target = yield* locate(request)
      targets.push(target)
    }

    const files = yield* LockedFiles.take(targets)
    const group = new Group(files)
    yield* orUndo(group.#openShadows(targets), () => group.discard())
    return group
  }

  get isSettled(): boolean {
    return this.#isSettled
  }

  *commit(): Task {
    const { shadows } = this

    try {
      yield* forEach(shadows, (shadow) => shadow.seal())

      const changed = shadows.filter(({ result }) => result.changed)
      const unchanged = shadows.filter(({ result }) => !result.changed)
      yield* commitAll(changed.map(changeOf), unchanged.map(changeOf))
      this.#isSettled = true

      const onCommit = shadows[0]?.settings.onCommit
      if (onCommit) yield* announce(onCommit, shadows, this.#files.shares)
    } catch (error) {
      const cause = yield* diagnose(error, this.#files.locks)
      yield* quietly(this.discard())
      throw cause
    }

    yield* forEach(shadows, (shadow) => quietly(shadow.discard()))
    yield* afterChange(this.#files.release())
  }

  discard(): Task {
    return finishing(
      forEveryOne(this.shadows, (shadow) => shadow.discard()),
      () => this.#files.release(),
    )
  }

  *#openShadows(targets: Target[]): Task {
    for (const target of targets) {
      const shadow = yield* Shadow.open(target, this.#files.contextOf(target))
      this.shadows.push(shadow)
      if (targets.length > MOST_OPEN) yield* shadow.saveDescriptors()
    }
  }
}
