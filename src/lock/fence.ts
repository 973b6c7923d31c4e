import { nodePath } from '../system/builtins.js'
import { unless } from '../system/errors.js'
import * as fs from '../system/fs.js'
import { parseShadowName } from '../system/names.js'
import { quietly, type Task } from '../system/task.js'
import type { Sighting } from './examine.js'

/**
 * Removes the shadows that earlier holders wrote in `directory`. A holder that wakes up after
 * its last check of the lock then has nothing to rename.
 */
export function* fenceOff(loser: Sighting | undefined, directory: string): Task {
  if (loser?.content.kind !== 'record') return
  const { fence } = loser.content.record
  function* removeShadows(): Task {
    for (const name of (yield* unless(['ENOENT', 'ENOTDIR'], fs.readdir(directory))) ?? []) {
      if (parseShadowName(name)?.fence === fence) yield* fs.remove(nodePath.join(directory, name))
    }
  }
  // What a dead holder left is only litter.
  yield* loser.verdict === 'dead' ? quietly(removeShadows()) : removeShadows()
}
