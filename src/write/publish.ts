// How a complete temp file becomes the target: by a rename, by a link, or by an overwrite.

import { explain, spell } from '../sys/errors.js'
import { onExit } from '../sys/exit.js'
import * as fs from '../sys/fs.js'
import { keptName } from '../sys/names.js'
import { mayBeHidden, status } from '../sys/paths.js'
import { GONE, HELD_OPEN, hasCode, MOUNT_POINT, NO_LINKS, NO_RENAME } from '../sys/platform/codes.js'
import { isSameFile, REFUSED_RENAME_DELETES } from '../sys/platform/files.js'
import { Scratch } from '../sys/scratch.js'
import { orUndo, quietly, runSync, type Task } from '../sys/task.js'
import { type Move, overwrite } from './overwrite.js'
import { warn } from './result.js'
import { conflict, exists, hasChanged, type Original, type Target } from './target.js'

export const METHODS = { rename, link, overwrite }
export type Method = keyof typeof METHODS

export function* chooseMethod({ path, settings }: Target, original: Original | undefined): Task<Method> {
  const { flag, replace, detectConflict } = settings
  if (flag === 'wx') return 'link'

  if (original) {
    const keepsInode = replace === 'overwrite' || (replace === 'auto' && original.stats.nlink > 1)
    return keepsInode ? 'overwrite' : 'rename'
  }

  // The content is meant for a missing file, and a rename would replace one that an NFS client has not seen yet.
  const mustBeMissing = detectConflict || flag === 'a'
  return mustBeMissing && (yield* mayBeHidden(path)) ? 'link' : 'rename'
}

function* rename(move: Move): Task {
  const { file, path, settings, original, lock, result } = move

  try {
    yield* file.renameTo(path)
  } catch (error) {
    const isImpossible = hasCode(error, ...MOUNT_POINT, ...NO_RENAME)
    if (isImpossible && settings.replace !== 'rename') return yield* overwrite(move)

    if (hasCode(error, ...HELD_OPEN)) yield* keepIfShareDeletesTarget(move, error)
    // SMB can give EINVAL for a temp file that the next holder of our lock has removed.
    if (lock && hasCode(error, 'EINVAL')) yield* lock.verify()
    if (!hasCode(error, ...GONE)) throw explain(error, 'write', path, adviceFor(error))
    yield* throwUnlessRenamed(move, error)
  }

  const others = (original?.stats.nlink ?? 1) - 1
  if (others > 0)
    warn(
      result,
      `had ${others} other hard link(s), which keep the old content. ${spell('replace', 'auto')} updates them all.`,
    )
}

/** Linux's SMB client deletes a target that it cannot rename onto, once the target's reader closes it. */
function* keepIfShareDeletesTarget({ file, path, original }: Move, error: unknown): Task {
  if (!original || !REFUSED_RENAME_DELETES) return

  const isShare = yield* fs.hasWindowsRules(path)
  if (!isShare) return

  const stagedPath = keptName(file.path)
  yield* file.keepAs(stagedPath)

  const advice = `another program has it open, and the share may delete it on its close. The new content is kept in '${stagedPath}'`
  throw Object.assign(explain(error, 'write', path, advice) as Error, { stagedPath })
}

/** NFS can send a rename twice, and report the failure of the second. */
function* throwUnlessRenamed(move: Move, error: unknown): Task {
  const { file, path, original, lock } = move
  const worked = (yield* isPublished(move)) && (yield* hasChanged(path, original, true))

  // This comes last: the next holder of our lock removes our temp file, and its own may reuse the inode number.
  if (lock) yield* lock.verify()
  if (!worked) throw explain(error, 'write', path, 'its shadow file or its directory was removed')

  file.disown()
}

/** Whether the target is the temp file by now. */
export function* isPublished({ path, stats, result }: Move): Task<boolean> {
  const found = yield* status(path)
  return isSameFile(found, stats) && found?.size === result.bytes
}

function adviceFor(error: unknown): string | undefined {
  if (hasCode(error, ...HELD_OPEN)) return 'another program may have it open'
  if (hasCode(error, ...MOUNT_POINT))
    return `it is a mount point, as a file bind-mounted into a container is; ${spell('replace', 'auto')} writes it in place`
  if (hasCode(error, ...NO_RENAME))
    return `its directory allows no rename, as in a packaged Windows app; ${spell('replace', 'auto')} writes it in place`
  if (hasCode(error, 'EPERM'))
    return `it may be immutable, or another user's in a sticky directory, where ${spell('replace', 'overwrite')} works`
  return undefined
}

/** link, unlike rename, fails if the name is taken. */
function* link(move: Move): Task {
  const { file, path, settings } = move
  const isExclusive = settings.flag === 'wx'

  try {
    yield* fs.link(file.path, path)
  } catch (error) {
    if (hasCode(error, ...NO_LINKS)) return yield* isExclusive ? reserveAndRename(move) : rename(move)
    if (!hasCode(error, 'EEXIST')) throw error

    // NFS can send the link twice.
    const temp = yield* status(file.path)
    const target = yield* status(path)
    const worked = temp && temp.nlink > 1 && isSameFile(temp, target) && temp.mtimeMs === target?.mtimeMs
    if (!worked) throw isExclusive ? exists(path) : conflict(path)
  }

  yield* quietly(file.remove())
}

function* reserveAndRename(move: Move): Task {
  const { file, path, result } = move
  const placeholder = new Scratch(path)

  try {
    yield* placeholder.create(0o600)
    yield* placeholder.close()
  } catch (error) {
    yield* quietly(placeholder.remove())
    throw hasCode(error, 'EEXIST') ? exists(path) : error
  }

  // If the temp file still exists at exit, the rename has not happened, and the target is only our placeholder.
  placeholder.disown()
  const cancel = onExit(() => runSync(fs.remove(file.path)) && runSync(fs.remove(path)))

  try {
    yield* orUndo(rename(move), () => removeIfEmpty(path))
  } finally {
    cancel()
  }

  result.atomic = false
  warn(result, 'was empty for a moment: this filesystem has no hard links.')
}

function* removeIfEmpty(path: string): Task {
  const stats = yield* status(path)
  if (stats?.size === 0) yield* fs.remove(path)
}
