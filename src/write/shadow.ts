// The life of one file's next version: create the temp file, fill it, fsync it, rename it, fsync the directory.

import type { Stats } from 'node:fs'
import os from 'node:os'
import { basename, dirname, join } from 'node:path'
import { syncAncestors, syncDirectory } from '../sys/directory.js'
import { explain, explaining, ShadowFileError, spell } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { isLocal } from '../sys/paths.js'
import { DENIED, hasCode, READ_ONLY_DIRECTORY, UNSUPPORTED } from '../sys/platform/codes.js'
import { Scratch } from '../sys/scratch.js'
import { type Blocking, finishing, orUndo, quietly, type Task, together, withBlocking } from '../sys/task.js'
import { openingOne, openingSeveral } from '../sys/wait.js'
import * as xattr from '../sys/xattr.js'
import { Content } from './content.js'
import { applyMetadata, initialMode, modeIsSafeEarly, needsMetadata, wouldChangeAccess } from './metadata.js'
import type { Settings } from './options.js'
import type { Move } from './overwrite.js'
import { chooseMethod, METHODS, type Method } from './publish.js'
import { type CommitResult, warn } from './result.js'
import { exists, Original, type Target, type WriteLock } from './target.js'

/** Below this size a plain copy is quicker than a reflink. */
const WORTH_CLONING = 256 * 1024

export interface Context<Lock extends WriteLock = WriteLock> {
  lock?: Lock
  /** The writer reads the present content, through `base`. */
  reads?: boolean
  /** The topmost directory that `mkdir` made for the target. */
  created?: string
  /** In a transaction, a version can start from an earlier one that is not yet published. */
  follows?: { original: Original | undefined; base: Original | undefined }
}

interface Temp {
  file: Scratch
  method: Method
  blocking: Blocking
}

export class Shadow implements Move {
  /** The target's real path. */
  readonly path: string
  readonly settings: Settings
  readonly lock: WriteLock | undefined
  /** What is to be replaced. */
  readonly original: Original | undefined
  /** What the content and the metadata start from. */
  readonly base: Original | undefined
  readonly content: Content
  readonly result: CommitResult
  readonly file: Scratch
  /** The temp file's status, once it is sealed. */
  stats!: Stats
  /** Spares the comparison that `skipIfUnchanged` would make. */
  isKnownToDiffer = false
  readonly #method: Method
  readonly #created: string | undefined
  readonly #blocking: Blocking
  #isFsynced = false

  private constructor(target: Target, context: Context, base: Original | undefined, temp: Temp) {
    this.path = target.path
    this.settings = target.settings
    this.lock = context.lock
    this.original = context.follows ? context.follows.original : base
    this.base = base
    this.content = new Content(target, temp.file)
    this.result = { path: target.path, bytes: 0, changed: true, atomic: true, durable: false, warnings: [] }
    this.file = temp.file
    this.#method = temp.method
    this.#created = context.created
    this.#blocking = temp.blocking
  }

  /** Looks at the target and creates the shadow beside it. */
  static open(target: Target, context: Context): Task<Shadow> {
    const { flag, skipIfUnchanged, detectConflict } = target.settings
    const readsTarget = context.reads || skipIfUnchanged || detectConflict || flag === 'a' || flag === 'r+'
    const admit = readsTarget || context.follows ? openingSeveral : openingOne

    return explaining('write', target.path, admit(Shadow.#open(target, context)))
  }

  noteFsync(worked: boolean): void {
    this.#isFsynced = worked
    if (!worked) warn(this.result, 'may not survive a power cut: it cannot be fsynced here.')
  }

  /** Writes the rest of the data, copies the metadata, fsyncs and closes the temp file. */
  seal(): Task {
    return explaining('write', this.path, withBlocking(this.#blocking, this.#seal()))
  }

  /** Renames the sealed temp file over the target, or links or copies it there. */
  publish(): Task {
    return explaining('write', this.path, METHODS[this.#method](this))
  }

  /** Fsyncs the target's directory. Several files pass a `sync` that does each directory once. */
  *fsyncDirectory(sync?: (directory: string) => Task<boolean>): Task {
    if (this.settings.durability !== 'full') return

    const synced = yield* explaining('fsync the directory of', this.path, this.#syncDirectories(sync))
    this.result.durable = synced && this.#isFsynced
    if (!synced) warn(this.result, 'may not survive a power cut: its directory cannot be fsynced.')
  }

  /** Closes and removes whatever is left. Safe in any state. */
  discard(): Task<unknown> {
    // On the pool: closing the last descriptor of a large deleted file takes long.
    const { base } = this
    const cleanUp = base ? finishing(this.file.remove(), () => base.close()) : this.file.remove()
    return explaining('remove the shadow of', this.path, cleanUp)
  }

  *#syncDirectories(sync?: (directory: string) => Task<boolean>): Task<boolean> {
    const directory = dirname(this.path)
    const synced = yield* sync ? sync(directory) : syncDirectory(directory, this.#blocking)
    if (!this.settings.mkdir || this.original) return synced

    const ancestorsSynced = yield* syncAncestors(directory, this.#created, sync)
    return synced && ancestorsSynced
  }

  static *#open(target: Target, context: Context): Task<Shadow> {
    const { path, settings } = target
    let base = context.follows?.base
    if (!context.follows) base = yield* Original.find(path)

    if (base && settings.flag === 'wx') throw exists(path)
    if (!base && settings.flag === 'r+')
      throw new ShadowFileError('ENOENT', path, `does not exist, and ${spell('flag', 'r+')} needs it to.`)
    if (base) yield* base.checkReplaceable(settings.force)

    const method = yield* chooseMethod(target, context.follows ? context.follows.original : base)
    const temp = yield* createTemp(target, base, method, context.lock)
    const shadow = new Shadow(target, context, base, temp)

    if (base) {
      const starting = withBlocking(temp.blocking, shadow.#startFrom(base, context.reads))
      yield* orUndo(starting, () => shadow.discard())
    }
    return shadow
  }

  *#startFrom(base: Original, reads: boolean | undefined): Task {
    const { flag, skipIfUnchanged, detectConflict, signal } = this.settings
    const startsAsCopy = flag === 'a' || flag === 'r+'

    if (reads || startsAsCopy) {
      yield* base.open(signal)
      yield* base.refresh()
    } else if (skipIfUnchanged) {
      // A target that cannot be read simply counts as changed.
      yield* quietly(base.open(signal))
    }
    if (detectConflict && base === this.original) yield* base.rememberContent()
    if (!startsAsCopy) return

    const size = (yield* this.#clone(base)) ?? (yield* fs.copy(base.fd, this.file.fd))
    this.content.size = size
    if (flag === 'a') this.content.cursor = size
    if (!skipIfUnchanged) yield* base.close()
  }

  /** Fills the temp file by copyFile, which can reflink. Gives the size, or `undefined` if it did not. */
  *#clone(base: Original): Task<number | undefined> {
    const { file } = this
    if (this.#method === 'overwrite' || !base.isLocal || base.stats.size < WORTH_CLONING) return undefined

    // copyFile gives the copy the original's mode.
    const [stats, attributes] = yield* together(fs.fstat(file.fd), xattr.list(file.path))
    if (!modeIsSafeEarly(this.settings.access, base, { stats, attributes })) return undefined

    yield* file.close()
    try {
      yield* fs.copyFile(base.path, file.path, fs.COPYFILE_FICLONE)
    } catch (error) {
      if (!hasCode(error, ...UNSUPPORTED, ...DENIED)) throw error

      // A copyFile that fails may have removed its destination.
      yield* file.remove()
      yield* file.create(stats.mode & 0o777)
      return undefined
    }
    yield* quietly(fs.chmod(file.path, stats.mode & 0o777))
    yield* file.reopen()

    const { size } = yield* fs.fstat(file.fd)
    return size
  }

  *#seal(): Task {
    const { settings, base, content, file } = this
    const wantsMetadata = this.#method !== 'overwrite' && needsMetadata(settings.access, base)

    // The write is first, so that the calls that block are made while it is on the pool.
    const [, stats, attributes] = yield* together(
      content.flush(),
      fs.fstat(file.fd),
      wantsMetadata ? xattr.list(file.path) : undefined,
      // An attribute that was set during an edit is no conflict, so it has to be carried over.
      wantsMetadata && settings.detectConflict ? base?.listAttributes() : undefined,
    )
    this.stats = stats

    const changed = yield* this.#differsFromBase()
    const result = Object.assign(this.result, { bytes: content.size, changed })
    if (changed && wantsMetadata)
      yield* applyMetadata({ access: settings.access, base, file, fresh: { stats, attributes }, result })

    // Without this, a power cut can keep the rename and lose the data: an empty file in place of both versions.
    // Unchanged bytes are promised too, and whoever wrote them may not have fsynced.
    if (settings.durability !== 'none')
      this.noteFsync(yield* changed ? fs.fsyncIfSupported(file.fd) : (base as Original).sync())

    yield* file.close()
    if (base) yield* base.close()
  }

  *#differsFromBase(): Task<boolean> {
    const { settings, base } = this
    if (!settings.skipIfUnchanged || this.isKnownToDiffer || !base) return true
    if (base.stats.size !== this.content.size || wouldChangeAccess(settings.access, base.stats)) return true

    yield* quietly(base.open(settings.signal))
    if (base.fd < 0) return true

    const same = yield* fs.sameBytes(this.file.fd, base.fd, base.stats.size)
    return !same || (yield* base.hasChanged(false))
  }
}

/** Creates the temp file beside the target. If that is refused and `replace` allows an overwrite, it goes elsewhere. */
function* createTemp(
  { path, settings }: Target,
  base: Original | undefined,
  method: Method,
  lock: WriteLock | undefined,
): Task<Temp> {
  const file = Scratch.beside(path, lock)
  const mode = method === 'overwrite' ? 0o600 : initialMode(settings.access, base)
  // A bind mount can put the target on another filesystem than its directory.
  const isAllLocal = (base?.isLocal ?? true) && (yield* isLocal(path))

  try {
    yield* file.create(mode)
    return { file, method, blocking: isAllLocal ? 'metadata' : 'none' }
  } catch (error) {
    const mayGoElsewhere = base && settings.replace !== 'rename' && hasCode(error, ...READ_ONLY_DIRECTORY)
    if (!mayGoElsewhere) throw explain(error, 'write', path, adviceFor(error, base))
  }

  const elsewhere = Scratch.beside(join(os.tmpdir(), basename(path)), lock)
  yield* elsewhere.create(0o600)
  return { file: elsewhere, method: 'overwrite', blocking: 'none' }
}

function adviceFor(error: unknown, base: Original | undefined): string | undefined {
  if (hasCode(error, 'ENOENT')) return `its directory does not exist; ${spell('mkdir', true)} creates it`
  if (!hasCode(error, ...READ_ONLY_DIRECTORY)) return undefined
  if (!base) return 'its directory is not writable'

  return `its directory is not writable; ${spell('replace', 'auto')} writes in place, which is not atomic`
}
