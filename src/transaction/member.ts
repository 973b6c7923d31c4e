import type { HeldLock } from '../lock/held-lock.js'
import { type Hold, runIn, Scope } from '../order/scope.js'
import { explaining } from '../sys/errors.js'
import { orUndo, quietly, type Task } from '../sys/task.js'
import type { Settings } from '../write/options.js'
import { type Context, Shadow } from '../write/shadow.js'
import { checkUnchanged, conflict, Original, type Target } from '../write/target.js'
import type { Writer } from '../write/write.js'
import { type Change, shadowRemoved } from './change.js'

/** One file of a transaction, as the calls so far have left it. No descriptor stays open between calls. */
export class Member {
  readonly target: Target
  readonly #context: Context<HeldLock>
  /** Set at the first call. */
  #found: { original: Original | undefined } | undefined
  /** Its next version, sealed. */
  #shadow: Shadow | undefined
  #isRemoved = false
  /** It was written or removed, even if that changed nothing. */
  #needsFsync = false
  /** How many calls have changed it. */
  #version = 0

  constructor(target: Target, context: Context<HeldLock>) {
    this.target = target
    this.#context = context
  }

  /** `undefined` if no call has looked at the file. */
  get change(): Change | undefined {
    if (!this.#found) return undefined

    const { path } = this.target
    const { original } = this.#found

    // A file that was only read needs no fsync.
    const settings: Settings = this.#needsFsync
      ? this.target.settings
      : { ...this.target.settings, durability: 'none' }
    return { path, settings, lock: this.#context.lock, original, shadow: this.#shadow }
  }

  get shadow(): Shadow | undefined {
    return this.#shadow
  }

  get isChanged(): boolean {
    return this.#shadow !== undefined || (this.#isRemoved && this.#found?.original !== undefined)
  }

  /** Gives the file that holds its present content, if it has any. */
  *source(): Task<string | undefined> {
    const original = yield* this.#original()
    if (this.#shadow) return this.#shadow.file.path
    return this.#isRemoved ? undefined : original?.path
  }

  *write(settings: Settings, writer: Writer, turn: Hold): Task {
    this.#needsFsync = true

    // First, because on overlayfs this check copies the file up, which changes its stat.
    if (settings.flag !== 'wx') yield* this.#checkReplaceable('write', settings.force)
    const original = yield* this.#original()
    const version = this.#version
    const base = yield* this.#base()

    // A file that this transaction has removed is still there to be replaced.
    const flag = settings.flag === 'wx' && original && !base ? 'w' : settings.flag
    const target = { ...this.target, settings: { ...settings, flag, force: true } }
    const shadow = yield* Shadow.open(target, {
      ...this.#context,
      reads: writer.reads,
      follows: { original, base },
    })

    yield* orUndo(this.#fill(shadow, writer, turn, version), () => shadow.discard())
    if (!shadow.result.changed) {
      yield* quietly(shadow.discard())
      return
    }

    // Metadata that an earlier version could not keep is missing from this version too.
    shadow.result.warnings.push(...(this.#shadow?.result.warnings ?? []))
    yield* this.#replaceWith(shadow)
  }

  /** A file that is not there is no error, as the outcome is the one that was asked for. */
  *remove(force: boolean | undefined): Task {
    this.#needsFsync = true
    yield* this.#checkReplaceable('remove', force)
    yield* this.#replaceWith(undefined)
  }

  *#fill(shadow: Shadow, writer: Writer, turn: Hold, version: number): Task {
    const scope = new Scope('edit', [turn], () => shadow.content.size)
    yield* writer.runsCallback ? runIn(scope, writer.fill(shadow)) : writer.fill(shadow)
    yield* shadow.seal()

    // A call from inside the callback has gone ahead, and has changed the file.
    if (this.#version !== version && this.target.settings.detectConflict) throw conflict(this.target.path)
  }

  *#checkReplaceable(action: string, force: boolean | undefined): Task {
    const { path, settings } = this.target
    const wasSeen = this.#found !== undefined
    const original = yield* this.#original()
    if (!original || this.isChanged) return

    // The check may stat the file again, which would hide a change since the file was read.
    if (wasSeen && settings.detectConflict) yield* checkUnchanged(path, original, false)
    yield* explaining(action, path, original.checkReplaceable(force))
  }

  /** Without `next`, the file is removed. */
  *#replaceWith(next: Shadow | undefined): Task {
    const earlier = this.#shadow
    this.#shadow = next
    this.#isRemoved = !next
    this.#version++
    if (earlier) yield* earlier.discard()
  }

  *#original(): Task<Original | undefined> {
    const { path } = this.target

    if (!this.#found) {
      const original = yield* explaining('read', path, Original.find(path))
      if (original && this.target.settings.detectConflict) yield* original.rememberContent()
      this.#found = { original }
    }
    return this.#found.original
  }

  *#base(): Task<Original | undefined> {
    const { path } = this.target
    if (this.#isRemoved) return undefined

    // A new stat: the commit's conflict check must keep the one from the first call.
    const base = yield* explaining('write', path, Original.find(this.#shadow?.file.path ?? path))
    if (this.#shadow && !base) {
      if (this.#context.lock) yield* this.#context.lock.verify()
      throw shadowRemoved(path)
    }
    return base
  }
}
