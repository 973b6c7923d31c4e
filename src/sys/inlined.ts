// Private copies of the runtime dependencies. Each is evaluated only when it is used, which reads no file.
// graceful-fs and proper-lockfile patch `fs`, `process` or the global object, so they see only stand-ins.

import gracefulFsFile from 'inline:graceful-fs/graceful-fs.js'
import lockfileIndex from 'inline:proper-lockfile/index.js'
import lockfileAdapter from 'inline:proper-lockfile/lib/adapter.js'
import lockfileCore from 'inline:proper-lockfile/lib/lockfile.js'
import lockfilePrecision from 'inline:proper-lockfile/lib/mtime-precision.js'
import retryCore from 'inline:retry/lib/retry.js'
import retryOperation from 'inline:retry/lib/retry_operation.js'
import nodeFs from 'node:fs'
import nodePath from 'node:path'

type ProperLockfile = typeof import('proper-lockfile')
type Modules = Record<string, unknown>
type Calls = Record<string, (...args: unknown[]) => unknown>

/**
 * Runs a file, and gives its exports. What it requires and `modules` lacks is a function that does nothing:
 * debugging aids, repairs for Node 0.x, and signal-exit, as our own clean-up at exit covers leases.
 */
function evaluate<Exports>(file: typeof gracefulFsFile, modules: Modules): Exports {
  const module = { exports: {} }
  file(module, module.exports, (name) => modules[name] ?? (() => {}), {}, { env: {}, version: '' })
  return module.exports as Exports
}

/** An `fs` that can be patched. Each call is looked up when it is made, so a mock is honoured. */
function standInFs(): Calls {
  const fs: Calls = {}
  for (const call of ['close', 'copyFile', 'mkdir', 'open', 'readdir', 'rmdir', 'stat', 'utimes'])
    for (const name of [call, `${call}Sync`])
      fs[name] = (...args) => ((nodeFs as unknown as Calls)[name] as Calls[string])(...args)
  return fs
}

let graceful: object | undefined

/** Its calls wait for a free descriptor, for up to a minute since the last `close` made through it. */
export function gracefulFs(): object {
  // It need not clone an `fs` that is its own.
  graceful ??= evaluate<object>(gracefulFsFile, { fs: standInFs(), './clone.js': (fs: Calls) => fs })
  return graceful
}

/** In place of an operation of the package `retry`. A lease does its own waiting. */
function oneAttempt(): object {
  let failure: unknown
  return {
    attempt: (run: () => void) => run(),
    retry(error: unknown): boolean {
      failure = error
      return false
    },
    mainError: () => failure,
  }
}

let lockfile: ProperLockfile | undefined

export function properLockfile(): ProperLockfile {
  if (lockfile) return lockfile

  // It makes none of the calls that graceful-fs queues.
  const modules: Modules = { 'graceful-fs': standInFs(), path: nodePath, retry: { operation: oneAttempt } }
  modules['./mtime-precision'] = evaluate(lockfilePrecision, modules)
  modules['./lib/lockfile'] = evaluate(lockfileCore, modules)
  modules['./lib/adapter'] = evaluate(lockfileAdapter, modules)

  lockfile = evaluate<ProperLockfile>(lockfileIndex, modules)
  return lockfile
}

export function retry(): typeof import('retry') {
  return evaluate(retryCore, { './retry_operation': evaluate(retryOperation, {}) })
}
