// Clean-up when the process ends: after the application's own, and only if it really does end.
import os from 'node:os'
import { now, setImmediate, setTimeout } from './clock.js'
import { FATAL_SIGNALS, isRealSignal, mayAnnounceReload, raise } from './platform/process.js'
import { holdCallersUntil, loopIsBlocked } from './task.js'

interface CleanUp {
  run(): void
  /** The locks under which the work was being done. */
  locks: readonly object[]
}

const cleanUps = new Set<CleanUp>()
const unprinted: Error[] = []
let isDeferred = false

/** Runs `run` if the process exits or a fatal signal ends it. Returns the function that cancels it. */
export function onExit(run: () => void, locks: readonly object[] = []): () => void {
  const cleanUp = { run, locks }

  if (cleanUps.size === 0) {
    process.prependListener('exit', onExitEvent)
    process.on('uncaughtExceptionMonitor', onUncaught)
    isInBurst = now() - idleSince < BURST_MS
    if (loopIsBlocked()) listen(false)
  }
  cleanUps.add(cleanUp)

  // A signal listener needs the event loop. Around blocking work it would only swallow Ctrl-C.
  if (loopIsBlocked()) updateListenersSoon()
  else listen(true)

  // A listener that is added during the event is not called.
  if (isExiting()) runAfterOthers()

  return () => forget(cleanUp)
}

/** Emits a process warning. Node does so on the next tick, which never comes if a blocking caller exits or throws. */
export function emitWarning(message: string, fields: { name: string; code?: string }): void {
  const warning = Object.assign(new Error(message), fields)

  if (isExiting()) {
    process.emit('warning', warning)
    return
  }

  if (unprinted.push(warning) === 1) {
    process.on('exit', printWarnings)
    process.nextTick(() => {
      process.off('exit', printWarnings)
      unprinted.length = 0
    })
  }
  process.emitWarning(message, fields.name, fields.code)
}

function printWarnings(): void {
  for (const warning of unprinted) process.emit('warning', warning)
}

/** Whether the event loop has turned for the last time, so that no async work will finish. */
export function isExiting(): boolean {
  return Reflect.get(process, '_exiting') === true
}

/** Cleans up now after the unfinished work under one lock, so that an exit handler can use that lock. */
export function abandonWorkUnder(lock: object): void {
  runCleanUps(({ locks }) => locks.includes(lock))
}

function forget(cleanUp: CleanUp): void {
  if (!cleanUps.delete(cleanUp) || cleanUps.size > 0) return

  process.off('exit', onExitEvent)
  process.off('uncaughtExceptionMonitor', onUncaught)
  idleSince = now()

  // The caller may go on to block the event loop, so the listeners go first. But adding and removing
  // them takes as long as a free lock does, so they stay through a burst of calls.
  if (loopIsBlocked()) listen(false)
  else if (!isInBurst) holdCallersUntil(updateListenersSoon())
  else if (!isAwaitingEndOfBurst) awaitEndOfBurst()
}

function runCleanUps(chosen: (cleanUp: CleanUp) => boolean = () => true): void {
  // Newest first: a temp file must be gone before the lock that covers it.
  for (const cleanUp of [...cleanUps].filter(chosen).reverse()) {
    if (!cleanUps.has(cleanUp)) continue
    forget(cleanUp)

    try {
      cleanUp.run()
    } catch {
      // Nobody is left to tell. The next taker or `sweep` clears what a dead process leaves.
    }
  }
}

function onExitEvent(): void {
  // Only an emit by hand leaves the flag false. A runtime without the flag leaves it undefined.
  if (Reflect.get(process, '_exiting') === false) return

  // signal-exit runs its handlers from a replaced `emit`.
  const isAlone = process.listenerCount('exit') === 1 && !Object.hasOwn(process, 'emit')
  if (isAlone || !isExiting()) runCleanUps()
  else runAfterOthers()
}

/** No listener can make itself the last. What follows them all is reallyExit, or at a natural end the microtasks. */
function runAfterOthers(): void {
  if (isDeferred) return
  isDeferred = true

  const reallyExit = Reflect.get(process, 'reallyExit')
  Reflect.set(process, 'reallyExit', (...args: unknown[]) => {
    runCleanUps()
    return reallyExit.apply(process, args)
  })
  Promise.resolve().then(() => {
    runCleanUps()
    // A process that starts from a snapshot has this state, and its own exit still to come.
    isDeferred = false
  })
}

/** After an uncaught exception, nothing at all follows the 'exit' event. */
function onUncaught(): void {
  const isHandled =
    process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback()
  if (isHandled) return
  if (isExiting()) runCleanUps()
  else runAfterExitEvent()
}

function runAfterExitEvent(): void {
  const { emit } = process
  Reflect.set(process, 'emit', (...args: [event: string]) => {
    try {
      return Reflect.apply(emit, process, args)
    } finally {
      if (args[0] === 'exit') runCleanUps()
    }
  })
}

// The rest hears of a signal that ends the process, without changing whether it does.

/** Marks the listeners of every copy and release of this package. */
const OURS = /* @__PURE__ */ Symbol.for('shadowfile.exit')
/** Calls that follow each other within this time are a burst. */
const BURST_MS = 2
/** Deno reloads 500 ms after it has announced that: https://github.com/denoland/deno/pull/33099 */
const RELOAD_MS = 600

let isListening = false
let idleSince = -Infinity
let isInBurst = false
let isAwaitingEndOfBurst = false
let hasPolled = false
let updating: Promise<void> | undefined
let turnsLeft = 0
let restoreKill: (() => void) | undefined

function awaitEndOfBurst(): void {
  isAwaitingEndOfBurst = cleanUps.size === 0 && now() - idleSince < BURST_MS
  if (isAwaitingEndOfBurst) setTimeout(awaitEndOfBurst, BURST_MS)
  else if (cleanUps.size === 0) updateListenersSoon()
}

/** Removing a listener drops a signal that is not yet delivered. Two turns of the loop have a delivery between them. */
function updateListenersSoon(): Promise<void> {
  turnsLeft = 2
  updating ??= new Promise((done) => {
    setImmediate(function turn() {
      if (--turnsLeft > 0) return void setImmediate(turn)

      updating = undefined
      done(listen(cleanUps.size > 0))
    })
  })
  return updating
}

function listen(wanted: boolean): void {
  // The kernel does not let these signals end PID 1, so its writes go on.
  if (wanted === isListening || process.pid === 1) return
  isListening = wanted

  if (wanted) {
    hasPolled = false
    for (const signal of FATAL_SIGNALS) process.prependListener(signal, onSignal)
    process.on('beforeExit', pollOnce).on('newListener', onNewListener)
  } else {
    process.off('beforeExit', pollOnce).off('newListener', onNewListener)
    for (const signal of FATAL_SIGNALS) process.off(signal, onSignal)
    restoreKill?.()
  }
}

const onSignal = /* @__PURE__ */ Object.assign(
  (signal: NodeJS.Signals, number?: number): void => {
    // An emit by hand need not say which signal it is.
    if (!isRealSignal(number)) FATAL_SIGNALS.filter(hasOtherListeners).forEach(leaveToOthers)
    else if (hasOtherListeners(signal)) leaveToOthers(signal)
    // A reload comes first and ends in the 'exit' event. The second timer gives it a turn if the first was late.
    else if (mayAnnounceReload(signal)) setTimeout(() => setTimeout(() => die(signal), 50), RELOAD_MS)
    else die(signal)
  },
  { [OURS]: true },
)

function die(signal: NodeJS.Signals): void {
  cleanUpAndStopListening()
  // Otherwise another copy of this package is listening, and the last copy raises it.
  if (process.listenerCount(signal) === 0) raise(signal)
}

function hasOtherListeners(signal: NodeJS.Signals): boolean {
  return process.listeners(signal).some((listener) => !(OURS in listener))
}

function cleanUpAndStopListening(): void {
  runCleanUps()
  listen(false)
}

/** Many listeners raise the signal again only if they are alone, so they must not see ours. */
function leaveToOthers(signal: NodeJS.Signals): void {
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
    if (signal && reachesUs && !hasOtherListeners(signal)) cleanUpAndStopListening()
    return kill.call(process, pid, sent)
  }

  process.kill = watching
  restoreKill = () => {
    if (process.kill === watching) process.kill = kill
    restoreKill = undefined
  }
}

/** Our listener must be first, to count a `once` listener before that removes itself. */
function onNewListener(event: string | symbol, listener: object): void {
  const signal = FATAL_SIGNALS.find((name) => name === event)
  if (signal && !(OURS in listener)) goFirstSoon(signal)
}

/** A microtask is soon enough, as signals are delivered only when the event loop turns. */
function goFirstSoon(signal: NodeJS.Signals): void {
  Promise.resolve().then(() => {
    if (isListening && process.listeners(signal)[0] !== onSignal)
      process.off(signal, onSignal).prependListener(signal, onSignal)
  })
}

/** A signal that came as the loop ran dry would have ended the process, had we not been listening. */
function pollOnce(): void {
  // Another 'beforeExit' listener would be called a second time.
  if (!hasPolled && process.listenerCount('beforeExit') === 1) setImmediate(() => {})
  hasPolled = true
}
