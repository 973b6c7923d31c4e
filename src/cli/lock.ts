import type { HeldLock } from '../lock/held-lock.js'
import { type LockSettings, lockSettings } from '../lock/options.js'
import { describeOwner } from '../lock/record.js'
import type { Share } from '../lock/share.js'
import { acquire } from '../locks.js'
import { onAbort } from '../sys/abort.js'
import { clearTimeout, setTimeout } from '../sys/clock.js'
import { hasCode, messageOf, type ShadowFileError } from '../sys/errors.js'
import { absolutePath } from '../sys/paths.js'
import { identify } from '../sys/platform/process.js'
import { quietly, runAsync, runSync } from '../sys/task.js'
import { LONGEST_TIMER } from '../sys/wait.js'
import { parse, seconds, usage } from './command.js'
import { Job } from './job.js'
import { EXIT, Failure, report, say } from './report.js'

export const help = `Usage: shadowfile lock [OPTIONS] LOCKFILE -- CMD...

Runs CMD while holding LOCKFILE, and passes on its exit status. Waits for the lock
by default. A dead holder's lock is taken at once. If the lock is lost, CMD is stopped.

  -n, --nonblock                   do not wait
  -w, --wait SECONDS               wait at most this long
  -E, --conflict-exit-code CODE    the status if the lock stays busy (default 1)
  -q, --quiet                      do not say that CMD was skipped
  -p, --mkdir                      create LOCKFILE's missing directories
  --max-time SECONDS               then stop CMD (SIGTERM, and SIGKILL 5 s later); status 124
  --stale SECONDS                  silence after which another host or container
                                   may take the lock (default 15)

Example, for a crontab:
  */5 * * * * shadowfile lock -n -q --max-time 3600 /tmp/sync.pid -- /usr/local/bin/sync-all
`

const FLAGS = {
  nonblock: { type: 'boolean', short: 'n' },
  wait: { type: 'string', short: 'w' },
  'conflict-exit-code': { type: 'string', short: 'E' },
  quiet: { type: 'boolean', short: 'q' },
  'max-time': { type: 'string' },
  stale: { type: 'string' },
  mkdir: { type: 'boolean', short: 'p' },
  // Other spellings in flock(1). Our locks are always exclusive.
  nb: { type: 'boolean' },
  timeout: { type: 'string' },
  exclusive: { type: 'boolean', short: 'x' },
} as const

export async function run(args: string[]): Promise<number> {
  const { flags, file, command } = parse(args, FLAGS, 'always')
  const busy = flags['conflict-exit-code'] ?? '1'
  if (!/^\d+$/.test(busy) || Number(busy) > 255) throw usage(`-E needs a number from 0 to 255, not '${busy}'`)
  const wait = seconds('-w', flags.wait ?? flags.timeout, 'allowed') ?? Infinity
  const maxTime = seconds('--max-time', flags['max-time'], 'refused')
  if (maxTime && maxTime > LONGEST_TIMER) throw usage('--max-time can be at most 24 days')
  const path = absolutePath(file)
  const timeout = flags.nonblock || flags.nb ? 0 : wait
  const settings = lockSettings(path, {
    timeout,
    mkdir: flags.mkdir,
    stale: seconds('--stale', flags.stale, 'refused'),
  })

  const share = await take(path, { ...settings, wrapper: true }).catch((error) => {
    if (!hasCode(error, 'ELOCKED')) throw error
    if (!flags.quiet) say(skipped(command, error, timeout))
  })
  if (!share) return Number(busy)
  const status = await supervise(command, share.lock, maxTime).catch(report)
  const reported = share.lock.loss
  try {
    runSync(share.release())
  } catch (error) {
    // The job has run, and the lock is free as soon as we are gone.
    say(`warning: ${messageOf(error)}`)
  }
  return share.lock.loss && !reported ? report(share.lock.loss) : status
}

/** It may be all that there is in cron's mail. */
function skipped(command: string[], { path, owner }: ShadowFileError, waited: number): string {
  const after = waited > 0 ? ` after waiting ${waited / 1000} s` : ''
  return `skipped '${command[0]}'${after}: its lock '${path}' is held by ${describeOwner(owner)}`
}

/** The first try blocks, which loads less. The wait does not, so that a signal can clean up after it. */
async function take(path: string, settings: LockSettings): Promise<Share> {
  try {
    return runSync(acquire(path, { ...settings, timeout: 0 }))
  } catch (error) {
    if (settings.timeout === 0 || !hasCode(error, 'ELOCKED')) throw error
    return runAsync(acquire(path, settings))
  }
}

async function supervise(command: string[], lock: HeldLock, maxTime: number | undefined): Promise<number> {
  // If we are killed, the note keeps the lock held for the job; until it is written, the token does.
  const job = new Job(command, { ...process.env, SHADOWFILE_LOCK_TOKEN: lock.token }, maxTime !== undefined)
  if (job.pid) runSync(quietly(lock.note({ job: identify(job.pid) })))
  let timer: NodeJS.Timeout | undefined
  const reasonToStop = new Promise<Failure>((resolve) => {
    const stopped = (status: number, why: string): void =>
      resolve(new Failure(status, `'${command[0]}' was stopped: ${why}`))
    onAbort(lock.signal, () => stopped(EXIT.again, `its lock '${lock.path}' was taken over or removed`))
    if (maxTime)
      timer = setTimeout(stopped, maxTime, EXIT.outOfTime, `it ran for more than ${maxTime / 1000} s`)
  })
  const outcome = await Promise.race([job.status, reasonToStop]).finally(() => clearTimeout(timer))
  if (typeof outcome === 'number') return outcome
  await job.stop()
  throw outcome
}
