import type { HeldLock } from '../lock/held-lock.js'
import { checkCallback, invalid } from '../sys/arguments.js'
import type { FilePath } from '../sys/paths.js'
import { forEach, runAsync, type Task, together } from '../sys/task.js'
import { ShadowFile } from '../write/file.js'
import { lockAndRecoverSeveral } from '../write/locked.js'
import { finishWriting } from '../write/open-content.js'
import { type Request, request, type WriteOptions } from '../write/options.js'
import { AsyncSession } from '../write/session.js'
import { locate, type Target } from '../write/target.js'
import { Write } from '../write/write.js'
import type { Change } from './change.js'
import { commitAll } from './commit.js'

/** More shadows than this are closed between writes. */
const MOST_OPEN = 16

/** Committing or discarding one of these files does so to all. */
export async function openTogether(requests: Request[]): Promise<ShadowFile[]> {
  if (requests.length <= 1) return await Promise.all(requests.map(ShadowFile.from))

  const write = await runAsync(openAll(requests))
  const session = new AsyncSession(write, publishAll(write))
  return write.shadows.map((shadow) => ShadowFile.within(session, shadow))
}

function* openAll(requests: Request[]): Task<Write<HeldLock>> {
  const targets: Target[] = []
  for (const asked of requests) {
    const { replace } = asked.settings
    const expected = "'rename' for several files, as an overwrite cannot be undone"
    if (replace !== 'rename') throw invalid(asked.path, "option 'replace'", expected, replace)

    targets.push(yield* locate(asked))
  }

  const write = yield* Write.open(targets, lockAndRecoverSeveral)
  for (const target of targets) {
    const { file, base } = yield* write.openShadow(target)
    if (targets.length > MOST_OPEN) yield* write.orDiscard(together(file.close(), base?.close()))
  }
  return write
}

function* publishAll(write: Write<HeldLock>): Task {
  yield* forEach(write.shadows, function* (shadow) {
    yield* finishWriting(shadow)
    yield* shadow.seal()
  })

  const changes = write.shadows.map((shadow, index): Change => {
    const { path, settings, original } = shadow
    const { lock } = write.contextOf(write.targets[index] as Target)
    return { path, settings, lock, original, shadow }
  })
  const isChanged = ({ shadow }: Change): unknown => shadow?.result.changed
  yield* commitAll(
    changes.filter(isChanged),
    changes.filter((change) => !isChanged(change)),
  )
}

/**
 * `withShadowFile` for several targets, all of which are replaced. A failure changes none of them. With `lock`,
 * that holds across a crash too; without it, a crash between two renames can leave a mix.
 * @throws EINVAL if two paths lead to one target.
 * @example
 * await withShadowFiles(['tls.crt', 'tls.key'], async ([crt, key]) => {
 *   await crt.write(certificate)
 *   await key.write(privateKey)
 * })
 */
export async function withShadowFiles<const Paths extends readonly FilePath[], T>(
  paths: Paths,
  callback: (files: { -readonly [K in keyof Paths]: ShadowFile }) => T | PromiseLike<T>,
  options?: WriteOptions,
): Promise<T> {
  if (!Array.isArray(paths)) throw invalid(String(paths), 'the paths', 'an array', paths)
  checkCallback(paths.join("', '"), callback)

  const files = await openTogether(paths.map((path) => request(path, options)))
  const run = (): T | PromiseLike<T> => callback(files as Parameters<typeof callback>[0])
  return await (files[0] ? files[0].commitAfter(run) : run())
}
