// Time, as it was when the package was loaded: a test suite's fake timers must not stall a write.
import timers from 'node:timers'

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers

/** Milliseconds since 1970, by this machine's clock. */
export const wallClock = Date.now

const uptime = process.uptime.bind(process)

/** Milliseconds on a clock that is never set. */
export function now(): number {
  return uptime() * 1000
}
