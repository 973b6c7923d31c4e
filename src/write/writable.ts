// A Writable into a shadow or a file, with a way to wait for everything that is piped into it.
import type { Readable, Writable } from 'node:stream'
import { builtIn } from '../sys/dependencies.js'
import { ShadowFileError } from '../sys/errors.js'

const CHANGED = Symbol('sources changed')

interface Sink {
  /** Returns a promise if the writer must wait. */
  write(chunks: Buffer[]): PromiseLike<unknown> | undefined
  /** The stream was destroyed before its end. */
  fail?(error: unknown): void
}

export interface Outlet {
  stream: Writable
  /** Waits for the sources piped into the stream, ends it, and waits until the sink has all of it. */
  finish(): Promise<void>
}

export function outlet(path: string, encoding: BufferEncoding, sink: Sink): Outlet {
  const { Writable, finished } = builtIn('node:stream')
  const incomplete = (why: string): Error =>
    new ShadowFileError('EINCOMPLETE', path, `was not written: ${why}`)
  let failure: Error | undefined

  const stream = new Writable({
    defaultEncoding: encoding,
    highWaterMark: 1024 * 1024,
    writev(chunks, done): void {
      try {
        const wait = sink.write(chunks.map(({ chunk }) => chunk))
        if (wait) wait.then(() => done(), done)
        else done()
      } catch (error) {
        done(error as Error)
      }
    },
    destroy(error, done): void {
      if (error || !stream.writableFinished)
        failure = error ?? incomplete('its stream was destroyed before the end.')
      if (failure) sink.fail?.(failure)
      done(error)
    },
  })
  // `finish` throws the error.
  stream.on('error', () => {})

  const sources = new Set<Readable>()
  const wake = (): unknown => stream.emit(CHANGED)
  stream.on('pipe', (source: Readable) => {
    sources.add(source)
    // `pipe` alone would leave the stream open for ever after its source failed.
    const stop = finished(source, { writable: false }, (error) => {
      if (!sources.delete(source)) return
      if (error) stream.destroy(error)
      wake()
    })
    stream.on('unpipe', function left(which: Readable) {
      if (which !== source) return
      stream.off('unpipe', left)
      if (!source.destroyed) stop()
      if (!source.destroyed || source.readableEnded) sources.delete(source)
      wake()
    })
  })
  stream.on('close', wake)

  async function finish(): Promise<void> {
    while (sources.size > 0 && !stream.destroyed)
      await new Promise((resolve) => stream.once(CHANGED, resolve))

    if (!stream.writableEnded && !stream.destroyed) {
      // A pipeline from an iterable emits no 'pipe'. Its only trace is a 'drain' listener.
      if (stream.listenerCount('drain') === 0) stream.end()
      else
        stream.destroy(
          incomplete('something is still feeding its stream. Await the pipeline, or end the stream.'),
        )
    }

    if (!stream.closed) await new Promise((resolve) => stream.once('close', resolve))
    if (failure) throw failure
  }
  return { stream, finish }
}
