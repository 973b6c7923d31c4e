// The life of one file's next version: open, write, seal, publish, settle.
import type { Stats } from 'node:fs'
import type { HeldLock } from '../lock/held-lock.js'
import { Directory } from '../sys/directory.js'
import { explaining, ShadowFileError, type Wording } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { hasCode, UNSUPPORTED } from '../sys/platform/codes.js'
import type { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, type Task, together } from '../sys/task.js'
import { openingOne, openingSeveral } from '../sys/wait.js'
import * as xattr from '../sys/xattr.js'
import { Content } from './content.js'
import { createShadow, fillWithCopy } from './create.js'
import { applyMetadata, type Fresh, needsMetadata, wouldChangeAccess } from './metadata.js'
import type { Settings } from './options.js'
import { hasChanged, Original } from './original.js'
import { chooseMethod, isPublishedAs, type Method } from './publish.js'
import { type CommitResult, Report } from './result.js'
import { syncPathTo } from './settle.js'
import { exists, type Target, type WriteLock } from './target.js'

export interface Context<Lock extends WriteLock = HeldLock> {
  lock?: Lock
  /** The writer reads the present content, through `base`. */
  reads?: boolean
  /** The topmost directory that `mkdir` made for it. */
  created?: string
  /** For a version that follows another that is not yet published. */
  follows?: { original: Original | undefined; base: Original | undefined }
}

function originalOf({ follows }: Context<WriteLock>, base: Original | undefined): Original | undefined {
  return follows ? follows.original : base
}

export class Shadow {
  /** The target's real path. */
  readonly path: string
  readonly settings: Settings
  readonly lock: HeldLock | undefined
  /** What is to be replaced. */
  readonly original: Original | undefined
  /** What the content and the metadata start from. */
  readonly base: Original | undefined
  readonly content: Content
  readonly #file: Scratch
  readonly #method: Method
  readonly #created: string | undefined
  readonly #report: Report
  readonly #directory: Directory
  #stats: Stats | undefined
  #knownToDiffer = false
  #isOnDisk = false

  private constructor(
    target: Target,
    context: Context<WriteLock>,
    base: Original | undefined,
    file: Scratch,
    method: Method,
  ) {
    this.path = target.path
    this.settings = target.settings
    this.lock = context.lock as HeldLock | undefined
    this.original = originalOf(context, base)
    this.base = base
    this.content = new Content(target, file)
    this.#file = file
    this.#method = method
    this.#created = context.created
    this.#report = new Report(target.path)
    this.#directory = Directory.of(target.path)
  }

  /** Looks at the target and creates the shadow beside it. */
  static open(target: Target, context: Context<WriteLock>): Task<Shadow> {
    const { flag, skipIfUnchanged } = target.settings
    const opensTwo = context.reads || context.follows || skipIfUnchanged || flag === 'a' || flag === 'r+'
    const admit = opensTwo ? openingSeveral : openingOne

    return explaining('write', target.path, admit(Shadow.#open(target, context)))
  }

  get shadowPath(): string {
    return this.#file.path
  }

  /** The content goes into the existing inode, not under a new one. */
  get isInPlace(): boolean {
    return this.#method.inPlace
  }

  get result(): CommitResult {
    return this.#report.result
  }

  /** Spares the comparison that `skipIfUnchanged` would make. */
  expectChange(): void {
    this.#knownToDiffer = true
  }

  /** Adds a whole sentence to the result's warnings. */
  warn(sentence: Wording): void {
    this.#report.add(sentence)
  }

  /** What an earlier version could not keep is lost to this one too. */
  inheritWarnings(earlier: Shadow): void {
    this.#report.inherit(earlier.#report)
  }

  /** Keeps no descriptor between writes from now on, for a caller with very many files. */
  *saveDescriptors(): Task {
    yield* together(this.content.closeBetweenWrites(), this.base?.close())
  }

  /** Completes the shadow, puts it on the disk and closes it. */
  seal(): Task {
    return explaining('write', this.path, this.#seal())
  }

  /** Moves a sealed shadow to a name under which it outlasts the process. */
  keepAs(path: string): Task {
    return explaining('write', this.path, this.#file.keepAs(path))
  }

  /** Hands over a sealed shadow that is never to be published. */
  giveUpFile(): Scratch {
    return this.#file
  }

  /** Makes the shadow the target. */
  *publish(): Task {
    const { path, settings, original, lock } = this
    const move = {
      path,
      settings,
      original,
      lock,
      file: this.#file,
      stats: this.#stats as Stats,
      report: this.#report,
    }

    yield* explaining('write', path, this.#method.publish(move))
  }

  /** Whether the target is this shadow by now. */
  isPublished(): Task<boolean> {
    return isPublishedAs(this.path, this.#stats as Stats, this.result.bytes)
  }

  /** Opens the directory for `settle`, which can be done during the rename. */
  *prepareToSettle(): Task {
    if (this.settings.durability === 'full') yield* this.#directory.openAhead()
  }

  /** Makes the target's new name durable. Several files pass a `sync` that does each directory once. */
  *settle(sync?: (directory: string) => Task<boolean>): Task {
    if (this.settings.durability !== 'full') return

    const withAncestors = this.settings.mkdir === true && !this.original
    const syncing = syncPathTo(this.#directory, { withAncestors, created: this.#created, sync })
    const synced = yield* explaining('fsync the directory of', this.path, syncing)

    if (!synced) this.#report.warn('may not survive a power cut: its directory cannot be fsynced.')
    this.#report.set({ durable: synced && this.#isOnDisk })
  }

  /** Closes and removes whatever is left. Safe in any state. */
  discard(): Task<unknown> {
    const cleanUp = together(this.#file.remove(), this.base?.close(), this.#directory.close())
    return explaining('remove the shadow of', this.path, cleanUp)
  }

  static *#open(target: Target, context: Context<WriteLock>): Task<Shadow> {
    const { path, settings } = target
    let base = context.follows?.base
    if (!context.follows) base = yield* Original.find(path)

    if (base && settings.flag === 'wx') throw exists(path)
    if (!base && settings.flag === 'r+')
      throw new ShadowFileError(
        'ENOENT',
        path,
        (spell) => `does not exist, and ${spell('flag', 'r+')} needs it to.`,
      )
    if (base) yield* base.checkReplaceable(settings.force)

    const chosen = yield* chooseMethod(target, originalOf(context, base))
    const { file, method } = yield* createShadow(target, base, chosen, context.lock)
    const shadow = new Shadow(target, context, base, file, method)

    if (base) yield* orUndo(shadow.#startFrom(base, context.reads), () => shadow.discard())
    return shadow
  }

  *#startFrom(base: Original, reads: boolean | undefined): Task {
    const { flag, skipIfUnchanged } = this.settings
    const startsAsCopy = flag === 'a' || flag === 'r+'

    if (reads || startsAsCopy) {
      yield* base.open()
      yield* base.refresh()
    } else if (skipIfUnchanged) {
      // A target that cannot be read simply counts as changed.
      yield* quietly(base.open())
    }
    if (!startsAsCopy) return

    const size = yield* fillWithCopy(this.#file, base, this.settings.access, this.isInPlace)
    this.content.startWith(size)
    if (!skipIfUnchanged) yield* base.close()
  }

  *#seal(): Task {
    const { path, settings, base, content } = this
    const file = this.#file

    yield* content.prepareToFinish()
    const wantsMetadata = !this.isInPlace && needsMetadata(settings.access, base)
    const [stats, attributes] = yield* together(
      fs.fstat(file.fd),
      wantsMetadata ? xattr.list(file.path) : undefined,
      content.finish(),
    )
    const fresh: Fresh = { stats, attributes }
    this.#stats = stats

    const changed = yield* this.#differsFromBase()
    this.#report.set({ bytes: content.size, changed })
    if (changed && wantsMetadata)
      yield* applyMetadata({ path, access: settings.access, base, file, fresh, report: this.#report })

    // Without this, a power cut can keep the rename and lose the data: an empty file in place of both versions.
    if (settings.durability !== 'none') this.#isOnDisk = yield* this.#sync(changed)
    yield* together(file.close(), base?.close())
  }

  /** Unchanged bytes are promised too, and whoever wrote them may not have fsynced. */
  *#sync(changed: boolean): Task<boolean> {
    let synced = true

    try {
      if (changed) yield* fs.fsync(this.#file.fd)
      else synced = yield* (this.base as Original).sync()
    } catch (error) {
      if (!hasCode(error, ...UNSUPPORTED)) throw error
      synced = false
    }

    if (!synced) this.#report.warn('may not survive a power cut: it cannot be fsynced here.')
    return synced
  }

  *#differsFromBase(): Task<boolean> {
    const { settings, base } = this
    if (!settings.skipIfUnchanged || this.#knownToDiffer || !base) return true
    if (base.stats.size !== this.content.size || wouldChangeAccess(settings.access, base.stats)) return true

    yield* quietly(base.open())
    if (base.fd < 0) return true

    const same = yield* fs.sameBytes(this.#file.fd, base.fd, base.stats.size)
    if (!same) return true
    return yield* hasChanged(base.path, base)
  }
}
