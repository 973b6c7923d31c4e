// Doing one thing to each of several files.
import nodePath from 'node:path'
import { messageOf } from '../sys/errors.js'
import { showProgress } from './progress.js'
import { report } from './report.js'

interface Terms {
  atOnce: number
  /** No further file is begun after a failure. */
  stopsAtFailure?: boolean
}

/** Reports each failure by name. Gives the exit status of the first file that failed, or 0. */
export async function eachFile(
  names: string[],
  { atOnce, stopsAtFailure }: Terms,
  work: (name: string, index: number) => Promise<unknown>,
): Promise<number> {
  const statuses = names.map(() => 0)
  const counts = { begun: 0, done: 0, failed: 0 }

  async function worker(): Promise<void> {
    while (counts.begun < names.length && !(stopsAtFailure && counts.failed > 0)) {
      const index = counts.begun++
      const name = names[index] as string

      try {
        await work(name, index)
      } catch (error) {
        const isNamed =
          names.length === 1 ||
          ["'", nodePath.sep].some((start) => messageOf(error).includes(`${start}${name}'`))
        statuses[index] = report(error, isNamed ? '' : `'${name}': `)
        counts.failed++
      }
      counts.done++
    }
  }

  const progress = (): string =>
    `${counts.done} of ${names.length} files${counts.failed ? `, ${counts.failed} failed` : ''}`
  const stop = names.length > 1 ? showProgress(progress) : undefined
  await Promise.all(Array.from({ length: atOnce }, worker))
  stop?.()

  return statuses.find((status) => status !== 0) ?? 0
}
