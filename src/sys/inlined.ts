// Private copies of the runtime dependencies. Each is evaluated only when it is used, which reads no file.
// graceful-fs and proper-lockfile patch `fs`, `process` or the global object, so they see only stand-ins.

import gracefulFsFile from 'inline:graceful-fs/graceful-fs.js'
import lockfileCore from 'inline:proper-lockfile/lib/lockfile.js'
import retryCore from 'inline:retry/lib/retry.js'
import retryOperation from 'inline:retry/lib/retry_operation.js'
import nodeFs from 'node:fs'
import nodePath from 'node:path'
import type { LockOptions } from 'proper-lockfile'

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

/** The calls that need a descriptor of their own. */
export const QUEUED_CALLS = ['open', 'readdir', 'copyFile']

let graceful: object | undefined

/** Its calls wait for a free descriptor, for up to a minute since the last `close` made through it. */
export function gracefulFs(): object {
  if (graceful) return graceful

  // Each call is looked up when it is made, so a mock is honoured.
  const fs: Calls = {}
  for (const name of [...QUEUED_CALLS, 'close'])
    fs[name] = (...args) => ((nodeFs as unknown as Calls)[name] as Calls[string])(...args)

  // It need not clone an `fs` that is its own.
  graceful = evaluate<object>(gracefulFsFile, { fs, './clone.js': () => fs })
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

interface ProperLockfile {
  lock(file: string, options: LockOptions, done: (error: Error | null, release: () => void) => void): void
}

let lockfile: ProperLockfile | undefined

/** Its callback API. Pass the option `fs`, as it has no other way to the disk. */
export function properLockfile(): ProperLockfile {
  lockfile ??= evaluate<ProperLockfile>(lockfileCore, {
    path: nodePath,
    retry: { operation: oneAttempt },
    // The probe serves its heartbeat, which we replace. It would also date a new lease by this machine's clock.
    './mtime-precision': { probe: (_path: string, _fs: object, done: () => void) => done() },
  })
  return lockfile
}

type Retry = typeof import('retry')

let retryPackage: Retry | undefined

export function retry(): Retry {
  retryPackage ??= evaluate<Retry>(retryCore, { './retry_operation': evaluate(retryOperation, {}) })
  return retryPackage
}
