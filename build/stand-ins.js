// What the inlined graceful-fs and proper-lockfile get in place of the real things. They patch what
// they are given, and must not patch what the application uses.
import nodeFs from 'node:fs'
import nodePath from 'node:path'

const CALLS = ['close', 'copyFile', 'mkdir', 'open', 'readdir', 'realpath', 'rmdir', 'stat', 'utimes']

// Each call is looked up when it is made, so that a mock is honoured.
const fs = {}
for (const name of CALLS.flatMap((call) => [call, `${call}Sync`])) {
  fs[name] = (...args) => nodeFs[name](...args)
}

function nothing() {}

export const globals = { global: {}, process: { env: {}, version: '' } }

export const modules = {
  fs,
  path: nodePath,
  // proper-lockfile makes none of the calls that graceful-fs queues.
  'graceful-fs': fs,
  // Only for debugging output.
  assert: nothing,
  util: {},
  // Repairs for Node 0.x, and for calls that we never make through graceful-fs.
  './legacy-streams.js': nothing,
  './polyfills.js': nothing,
  // Our own clean-up at exit covers leases.
  'signal-exit': nothing,
}
