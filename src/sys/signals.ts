// Hears of a signal that ends the process, without changing whether it does.
import os from 'node:os'
import { now, setImmediate, setTimeout } from './clock.js'
import { FATAL_SIGNALS, isRealSignal, sendable } from './platform/signals.js'
import { holdCallersUntil, loopIsBlocked } from './task.js'

/** Marks the listeners of every copy and release of this package. */
const OURS = Symbol.for('shadowfile.exit')
const BURST_MS = 2

let beforeDeath = (): void => {}
let isNeeded = false
let hooked = false
let idleSince = -Infinity
let inBurst = false
let turnsLeft = 0
let lingering = false
let polled = false
let restoreKill: (() => void) | undefined

/** `cleanUp` is called just before a signal ends the process, at any time between `needed` and `idle`. */
export function listenForSignals(cleanUp: () => void): { needed(): void; idle(): void } {
  beforeDeath = cleanUp
  return { needed, idle }
}

function needed(): void {
  if (!isNeeded) {
    inBurst = now() - idleSince < BURST_MS
    if (loopIsBlocked()) hook(false)
  }
  isNeeded = true

  // A listener needs the event loop. Around blocking work it would only swallow Ctrl-C.
  if (loopIsBlocked()) settleSoon()
  else hook(true)
}

function idle(): void {
  isNeeded = false
  idleSince = now()

  // Hooking is slow, and unhooking drops a signal not yet delivered, so a run of writes stays hooked.
  if (loopIsBlocked()) hook(false)
  else if (!inBurst) holdCallersUntil(new Promise((go) => setImmediate(() => go(hook(isNeeded)))))
  else if (!lingering) linger()
}

function linger(): void {
  lingering = !isNeeded && now() - idleSince < BURST_MS
  if (lingering) setTimeout(linger, BURST_MS)
  else if (!isNeeded) settleSoon()
}

/** Waits two turns of the loop, which have between them the poll that delivers signals. */
function settleSoon(): void {
  const turn = (): unknown => (--turnsLeft > 0 ? setImmediate(turn) : hook(isNeeded))
  if (turnsLeft === 0) setImmediate(turn)
  turnsLeft = 2
}

function hook(wanted: boolean): void {
  // The kernel does not let these signals end PID 1, so its writes go on.
  if (wanted === hooked || process.pid === 1) return
  hooked = wanted

  if (wanted) {
    polled = false
    for (const signal of FATAL_SIGNALS) process.prependListener(signal, onSignal)
    process.on('beforeExit', pollOnce).on('newListener', onNewListener)
  } else {
    process.off('beforeExit', pollOnce).off('newListener', onNewListener)
    for (const signal of FATAL_SIGNALS) process.off(signal, onSignal)
    restoreKill?.()
  }
}

const onSignal = Object.assign(
  (signal: NodeJS.Signals, number?: number): void => {
    // An emit by hand need not say which signal it is.
    if (!isRealSignal(number)) FATAL_SIGNALS.filter(hasOtherListeners).forEach(standAside)
    else if (hasOtherListeners(signal)) standAside(signal)
    else die(signal)
  },
  { [OURS]: true },
)

function die(signal: NodeJS.Signals): void {
  cleanUpAndUnhook()
  // Otherwise the last of the listeners like this one raises it again.
  if (process.listenerCount(signal) === 0) process.kill(process.pid, sendable(signal))
}

function hasOtherListeners(signal: NodeJS.Signals): boolean {
  return process.listeners(signal).some((listener) => !(OURS in listener))
}

function cleanUpAndUnhook(): void {
  beforeDeath()
  hook(false)
}

/** The others decide. Many raise the signal again only if they are alone, so they must not see us. */
function standAside(signal: NodeJS.Signals): void {
  process.off(signal, onSignal)
  goFirstSoon(signal)
  if (!restoreKill) watchKill()
}

/** A signal that is raised again with no listener left ends the process inside that call. */
function watchKill(): void {
  const { kill } = process

  function watching(pid: number, sent: string | number = 'SIGTERM'): true {
    const signal = FATAL_SIGNALS.find((name) => name === sent || os.constants.signals[name] === sent)
    const reachesUs = pid === 0 || Math.abs(pid) === process.pid
    if (signal && reachesUs && !hasOtherListeners(signal)) cleanUpAndUnhook()
    return kill.call(process, pid, sent)
  }

  process.kill = watching
  restoreKill = () => {
    if (process.kill === watching) process.kill = kill
    restoreKill = undefined
  }
}

/** Ours must be first, to count a `once` listener before it removes itself. */
function onNewListener(event: string | symbol, listener: object): void {
  const signal = FATAL_SIGNALS.find((name) => name === event)
  if (signal && !(OURS in listener)) goFirstSoon(signal)
}

/** Soon enough: signals are delivered only when the event loop turns. */
function goFirstSoon(signal: NodeJS.Signals): void {
  Promise.resolve().then(() => {
    if (hooked && process.listeners(signal)[0] !== onSignal)
      process.off(signal, onSignal).prependListener(signal, onSignal)
  })
}

/** A signal that came as the loop ran dry would have ended the process, had we not been listening. */
function pollOnce(): void {
  // Another listener would be called a second time.
  if (!polled && process.listenerCount('beforeExit') === 1) setImmediate(() => {})
  polled = true
}
