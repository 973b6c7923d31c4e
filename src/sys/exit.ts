// Clean-up when the process ends: after the application's own, and only if it really does end.
import { listenForSignals } from './signals.js'

interface CleanUp {
  run(): void
  /** The locks under which the work was being done. */
  locks: readonly object[]
}

const cleanUps = new Set<CleanUp>()
const signals = listenForSignals(() => runCleanUps())
let deferred = false

/** Runs `run` if the process exits or a fatal signal ends it. Returns the function that cancels it. */
export function onExit(run: () => void, locks: readonly object[] = []): () => void {
  const cleanUp = { run, locks }

  if (cleanUps.size === 0) {
    process.prependListener('exit', onExitEvent)
    process.on('uncaughtExceptionMonitor', onUncaught)
  }
  cleanUps.add(cleanUp)
  signals.needed()
  // A listener that is added during the event is not called.
  if (isExiting()) runAfterOthers()

  return () => forget(cleanUp)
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
  signals.idle()
}

function runCleanUps(chosen: (cleanUp: CleanUp) => boolean = () => true): void {
  // Newest first: a shadow must be gone before the lock that covers it.
  for (const cleanUp of [...cleanUps].filter(chosen).reverse()) {
    if (!cleanUps.has(cleanUp)) continue
    forget(cleanUp)

    try {
      cleanUp.run()
    } catch {
      // Nobody is left to tell, and what remains is a dead process's, which others clear.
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
  if (deferred) return
  deferred = true

  const reallyExit = Reflect.get(process, 'reallyExit')
  Reflect.set(process, 'reallyExit', (...args: unknown[]) => {
    runCleanUps()
    return reallyExit.apply(process, args)
  })
  Promise.resolve().then(() => runCleanUps())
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
