// Finds a file that has been renamed, as log rotation does.
import nodePath from 'node:path'
import * as fs from '../../sys/fs.js'
import { quietly, type Task } from '../../sys/task.js'
import { identity } from './descriptor.js'

/** Looks beside `oldPath`, among names that start alike: `app.log.1` and `app-monday.log` for `app.log`. */
export function* findMoved(oldPath: string, id: string): Task<string | undefined> {
  const { dir, name: stem } = nodePath.parse(oldPath)
  const names = yield* quietly(fs.readdir(dir))

  for (const name of names ?? []) {
    // A lock or a shadow is the likeliest heir to the number of a file that was removed.
    if (!name.startsWith(stem) || /\.(lock|shadow)$/.test(name)) continue

    const path = nodePath.join(dir, name)
    const stats = yield* quietly(fs.statExactly(path, { bigint: true }))
    if (stats && identity(stats) === id) return path
  }
  return undefined
}
