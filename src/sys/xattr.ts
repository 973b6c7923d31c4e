// Extended attributes, which on Linux include the ACL and the SELinux label. The addon's errors have no code.
import { xattrAddon } from './dependencies.js'
import { messageOf } from './errors.js'
import { hiddenWorkingDirectory, reachable, seenFrom } from './fs.js'
import { fileCall, type Task } from './task.js'

export const ACL = 'system.posix_acl_access'

export function isAvailable(): boolean {
  return xattrAddon() !== null
}

/** The attributes' names, or `undefined` if they cannot be known. */
export function* list(path: string): Task<string[] | undefined> {
  if (!isAvailable()) return undefined

  try {
    return yield* call<string[]>('listAttributes', path)
  } catch (error) {
    return /not supported|not implemented|no such file/i.test(messageOf(error)) ? [] : undefined
  }
}

/** The addon does not go through `fs`, so it does not see a file that exists only in a mock. */
export function* sees(path: string): Task<boolean> {
  try {
    yield* call('listAttributes', path)
    return true
  } catch (error) {
    return !/no such file/i.test(messageOf(error))
  }
}

/** The addon gives null for any failure. */
export function* get(path: string, name: string): Task<Buffer | null> {
  const at = yield* reachable(path)
  return yield* callOnce<Buffer | null>('getAttribute', [at, name])
}

export function set(path: string, name: string, value: Buffer): Task {
  return call('setAttribute', path, name, value)
}

export function remove(path: string, name: string): Task {
  return call('removeAttribute', path, name)
}

type Name = 'listAttributes' | 'getAttribute' | 'setAttribute' | 'removeAttribute'

/** As the file calls do, it falls back on a relative name. */
function* call<T = void>(name: Name, path: string, ...rest: unknown[]): Task<T> {
  try {
    return yield* callOnce<T>(name, [path, ...rest])
  } catch (error) {
    if (!/permission denied/i.test(messageOf(error))) throw error

    const hidden = yield* hiddenWorkingDirectory()
    if (!hidden) throw error
    return yield* callOnce<T>(name, [seenFrom(hidden, path), ...rest])
  }
}

function callOnce<T>(name: Name, args: unknown[]): Task<T> {
  const addon = xattrAddon() as Record<Name | `${Name}Sync`, (...args: unknown[]) => unknown>

  return fileCall('metadata', {
    sync: () => addon[`${name}Sync`](...args),
    async: () => addon[name](...args),
  })
}
