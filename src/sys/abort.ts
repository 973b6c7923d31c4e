/** The error that node:fs gives for an aborted signal. */
function abortError(signal: AbortSignal): Error {
  const error = new Error('The operation was aborted', { cause: signal.reason })
  return Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' })
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal)
}

type Listener = (error: Error) => void
// One real listener per signal: Node warns of a leak when more than ten writes share one.
const watched = new WeakMap<AbortSignal, { listeners: Set<Listener>; fire(): void }>()

/** Calls `listener` on abort. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: Listener): () => void {
  if (signal?.aborted) listener(abortError(signal))
  if (!signal || signal.aborted) return () => {}
  const watch = watched.get(signal) ?? {
    listeners: new Set<Listener>(),
    fire(): void {
      for (const each of watch.listeners) each(abortError(signal))
    },
  }
  watched.set(signal, watch)
  if (watch.listeners.size === 0) signal.addEventListener('abort', watch.fire)
  watch.listeners.add(listener)
  return () => {
    watch.listeners.delete(listener)
    if (watch.listeners.size === 0) signal.removeEventListener('abort', watch.fire)
  }
}

/** Stops waiting for `work` on abort. The work itself goes on. */
export function abortable<T>(work: PromiseLike<T>, signal: AbortSignal | undefined): PromiseLike<T> {
  if (!signal) return work
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, reject)
    work.then(resolve, reject).then(stop)
  })
}
