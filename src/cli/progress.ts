import { isatty } from 'node:tty'
import { clearInterval, setInterval } from '../sys/clock.js'
import { onExit } from '../sys/exit.js'
import { showForNow } from './report.js'

const EVERY_MS = 500

/** Redraws `text()` in place, on a terminal only, once the work has taken a while. Returns the function that stops it. */
export function showProgress(text: () => string): () => void {
  if (!isatty(2)) return () => {}
  let shown = ''
  const timer = setInterval(() => {
    // Nothing is redrawn while nothing moves, so a command's prompt stays readable.
    const line = text().slice(0, (process.stderr.columns || 80) - 1)
    if (line !== shown) showForNow(line)
    shown = line
  }, EVERY_MS).unref()
  const clear = (): void => showForNow('')
  const cancel = onExit(clear)
  return () => {
    clearInterval(timer)
    cancel()
    clear()
  }
}
