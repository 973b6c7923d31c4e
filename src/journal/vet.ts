// A journal is carried out only if all of it can be.
import * as fs from '../sys/fs.js'
import { refreshDirectory } from '../sys/name-cache.js'
import { forEach, type Task } from '../sys/task.js'
import { directoriesOf, type Step, stepOf } from './finish.js'
import { type Journal, type Pointer, type Stamp, unusable } from './format.js'
import { loadJournal, pointsBack } from './load.js'
import { type Direction, stagedPath } from './names.js'
import { isSameVersion, isUntouched, stampOf } from './stamp.js'

/** `undefined` if there is none. Throws EJOURNAL for one that cannot be carried out in `direction`. */
export function* loadVetted(path: string, pointer: Pointer, direction: Direction): Task<Journal | undefined> {
  const journal = yield* loadJournal(path, pointer)
  if (!journal) return undefined

  const faults: string[] = []
  yield* forEach(directoriesOf(journal.entries), refreshDirectory)
  yield* forEach(journal.entries, function* (entry) {
    const fault = yield* faultOf(stepOf(entry, direction), pointer)
    if (fault) faults.push(fault)
  })

  const [fault] = faults
  if (!fault) return journal

  // Another process may have finished it while we looked.
  yield* refreshDirectory(pointer.home)
  const isStillThere = yield* loadJournal(path, pointer)
  if (isStillThere) throw unusable(path, fault)
  return undefined
}

function* faultOf({ path, from, to, wanted }: Step, pointer: Pointer): Task<string | undefined> {
  const isPartOfIt = yield* pointsBack(path, pointer)
  if (!isPartOfIt) return `names '${path}', which does not point back to it`

  const staged = stagedPath(path, pointer.id, wanted)
  const state = yield* stateOf(staged, to)
  if (state === 'whole') return undefined

  // The target is looked at second, as another process may be putting the staged file in its place.
  const present = yield* stampOf(path)
  if (state === 'damaged')
    return isSameVersion(present, from) ? `needs '${staged}', which is damaged` : undefined

  // A file that was created and then deleted looks just like one that was never created.
  const isStillToDo = from !== null && isUntouched(present, from) && !isUntouched(from, to)
  return isStillToDo ? `needs '${staged}', which is missing` : undefined
}

function* stateOf(staged: string, expected: Stamp | null): Task<'whole' | 'damaged' | 'missing'> {
  const stats = yield* fs.lstat(staged)
  if (!stats) return 'missing'
  if (!expected) return stats.isDirectory() ? 'whole' : 'damaged'
  if (!stats.isFile()) return 'damaged'

  const found = yield* stampOf(staged)
  if (!found) return 'missing'

  const hashesDiffer = found.sha256 && expected.sha256 && found.sha256 !== expected.sha256
  return found.size !== expected.size || hashesDiffer ? 'damaged' : 'whole'
}
