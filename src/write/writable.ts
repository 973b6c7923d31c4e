// Node streams that lead into something we must finish or abandon.
import type { Readable, Writable } from 'node:stream'
import { ShadowFileError } from '../sys/errors.js'
import { builtIn } from '../sys/platform/built-in.js'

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
  const cutShort = (): Error =>
    new ShadowFileError('EINCOMPLETE', path, 'was not written: its stream was destroyed before the end.')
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
      if (error || !stream.writableFinished) failure = error ?? cutShort()
      if (failure) sink.fail?.(failure)
      done(error)
    },
  })
  // `finish` reports it.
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
      // A pipeline from an iterable shows itself only by waiting for 'drain'.
      if (stream.listenerCount('drain') > 0) {
        stream.destroy(
          new ShadowFileError(
            'EINCOMPLETE',
            path,
            'was not written: something is still feeding its stream. Await the pipeline, or end the stream.',
          ),
        )
      } else {
        stream.end()
      }
    }
    if (!stream.closed) await new Promise((resolve) => stream.once('close', resolve))
    if (failure) throw failure
  }
  return { stream, finish }
}
