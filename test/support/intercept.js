// Stands between the package and node:fs, so that a test needs no hook in the package.
import fs from 'node:fs'
import { createRequire } from 'node:module'

const CALLS =
  `open close read write writev fsync fstat lstat stat fchmod chmod fchown ftruncate futimes lutimes utimes
  link unlink rename readlink realpath mkdir rmdir readdir copyFile`.split(/\s+/)
const XATTR_CALLS = ['listAttributes', 'getAttribute', 'setAttribute', 'removeAttribute']
const { closeSync } = fs
let inside = false

/**
 * Calls `hook(name, args)` before each file call. It may return an error code to fail the call, or
 * 'short' to halve a write. Must run before the package's first async call.
 */
export function intercept(hook) {
  function ask(name, args) {
    // Module loading and /proc are not the package's file calls.
    if (inside || /^\/proc\/|node_modules/.test(String(args[0]))) return undefined
    const verdict = quietly(() => hook(name, args))
    if (verdict === 'short' && name === 'write') args[3] = Math.ceil(args[3] / 2)
    if (verdict === 'short' && name === 'writev') args[1] = args[1].slice(0, 1)
    if (typeof verdict !== 'string' || verdict === 'short') return undefined
    // On Linux a close that fails has still closed.
    if (name === 'close') closeSync(args[0])
    return Object.assign(new Error(`${verdict}: injected, ${name}`), { code: verdict, syscall: name })
  }
  const blocking = (name, real) =>
    Object.assign((...args) => {
      const error = ask(name, args)
      if (error) throw error
      return quietly(() => real(...args))
    }, real)
  const withCallback = (name, real) =>
    Object.assign((...args) => {
      const error = ask(name, args)
      return error ? process.nextTick(args.at(-1), error) : real(...args)
    }, real)

  for (const name of CALLS) {
    fs[name] = withCallback(name, fs[name])
    fs[`${name}Sync`] = blocking(name, fs[`${name}Sync`])
  }
  fs.realpath.native = withCallback('realpath', fs.realpath.native)
  fs.realpathSync.native = blocking('realpath', fs.realpathSync.native)
  const addon = quietly(() => createRequire(import.meta.url)('@napi-rs/xattr'))
  for (const name of XATTR_CALLS) {
    const real = blocking(name, addon[name])
    addon[name] = async (...args) => real(...args)
    addon[`${name}Sync`] = blocking(name, addon[`${name}Sync`])
  }
}

/** Runs the test's own file calls past the hook. */
export function quietly(work) {
  const was = inside
  inside = true
  try {
    return work()
  } finally {
    inside = was
  }
}
