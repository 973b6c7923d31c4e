// Extended attributes, which on Linux include the ACL and the SELinux label.

import { type XattrAddon, xattrAddon } from './dependencies.js'
import { messageOf } from './errors.js'
import { hiddenWorkingDirectory, reachable, seenFrom } from './fs.js'
import { step, type Task } from './task.js'

const addon = (): XattrAddon => xattrAddon() as XattrAddon

export function isAvailable(): boolean {
  return xattrAddon() !== null
}

/** The attributes' names, or `undefined` if they cannot be known. */
export function* list(path: string): Task<string[] | undefined> {
  if (!isAvailable()) return undefined

  try {
    return yield* call(
      path,
      (at) => addon().listAttributesSync(at),
      (at) => addon().listAttributes(at),
    )
  } catch (error) {
    // The addon's errors have no code.
    return /not supported|not implemented|no such file/i.test(messageOf(error)) ? [] : undefined
  }
}

/** The addon goes past `fs`, so under a mock it may have seen another file of the same name. */
export function* sees(path: string): Task<boolean> {
  try {
    yield* call(
      path,
      (at) => addon().listAttributesSync(at),
      (at) => addon().listAttributes(at),
    )
    return true
  } catch (error) {
    return !/no such file/i.test(messageOf(error))
  }
}

/** The addon gives null for any failure. */
export function* get(path: string, name: string): Task<Buffer | null> {
  const at = yield* reachable(path)
  return yield* step(
    () => addon().getAttributeSync(at, name),
    () => addon().getAttribute(at, name),
  )
}

export function set(path: string, name: string, value: Buffer): Task {
  return call(
    path,
    (at) => addon().setAttributeSync(at, name, value),
    (at) => addon().setAttribute(at, name, value),
  )
}

export function remove(path: string, name: string): Task {
  return call(
    path,
    (at) => addon().removeAttributeSync(at, name),
    (at) => addon().removeAttribute(at, name),
  )
}

/** As the file calls do, it falls back on a relative name. */
function* call<T>(path: string, sync: (path: string) => T, async: (path: string) => Promise<T>): Task<T> {
  const at = (name: string): Task<T> =>
    step(
      () => sync(name),
      () => async(name),
    )

  try {
    return yield* at(path)
  } catch (error) {
    if (!/permission denied/i.test(messageOf(error))) throw error

    const hidden = yield* hiddenWorkingDirectory()
    if (!hidden) throw error
    return yield* at(seenFrom(hidden, path))
  }
}
