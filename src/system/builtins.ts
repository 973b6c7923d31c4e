// `import` of a built-in evaluates all of its lazy exports, which costs more than loading this package.
export const nodeFs = process.getBuiltinModule('node:fs')
export const nodePath = process.getBuiltinModule('node:path')
// Not the globals: a test suite's fake timers must not stall a write.
export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } =
  process.getBuiltinModule('node:timers')

export function now(): number {
  return process.uptime() * 1000
}
