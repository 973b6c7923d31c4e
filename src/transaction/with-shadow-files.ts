import type { FilePath } from '../sys/paths.js'
import { runAsync } from '../sys/task.js'
import { checkCallback, invalid } from '../sys/validate.js'
import { AsyncSession } from '../write/async-session.js'
import { commitAfter, ShadowFile } from '../write/file.js'
import { type Request, request, type WriteOptions } from '../write/options.js'
import { Group } from './group.js'

/** @internal Committing or discarding one of these files does so to all. */
export async function openTogether(requests: Request[]): Promise<ShadowFile[]> {
  const [first] = requests
  if (!first) return []
  if (requests.length === 1) return [await ShadowFile.from(first)]

  const group = await runAsync(Group.open(requests))
  const session = new AsyncSession(group)
  return group.shadows.map((shadow) => ShadowFile.within(session, shadow))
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
  return commitAfter(files[0], () => callback(files as Parameters<typeof callback>[0]))
}
