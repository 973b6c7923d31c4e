import { isatty } from 'node:tty'
import { parseArgs } from 'node:util'
import type { HeldLock } from '../lock/held-lock.js'
import { type LockSettings, lockSettings } from '../lock/options.js'
import { describeOwner } from '../lock/record.js'
import type { Share } from '../lock/share.js'
import { acquire } from '../locks.js'
import { clearTimeout, setTimeout } from '../sys/clock.js'
import { messageOf, type ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { absolutePath } from '../sys/paths.js'
import { hasCode } from '../sys/platform/codes.js'
import { isSameFile } from '../sys/platform/files.js'
import { identify } from '../sys/platform/process.js'
import { userShell } from '../sys/platform/spawn.js'
import { onAbort, quietly, runAsync, runSync } from '../sys/task.js'
import { LONGEST_TIMER } from '../sys/wait.js'
import { Job } from './child.js'
import { parse, seconds, usage } from './command.js'
import { EXIT, Failure, report, say, warn } from './report.js'

export const help = `Usage: shadowfile lock [OPTIONS] LOCKFILE [--] CMD...
       shadowfile lock [OPTIONS] LOCKFILE -c STRING

Runs CMD while holding LOCKFILE, and passes on its exit status. Waits for the lock
by default. A dead holder's lock is taken at once. If the lock is lost, CMD is stopped.

  -c, --command STRING             run STRING with $SHELL, or else /bin/sh
  -n, --nonblock                   do not wait
  -w, --wait SECONDS               wait at most this long
  -E, --conflict-exit-code CODE    the status if the lock stays busy (default 1)
  -q, --quiet                      do not say who holds a busy lock
  -p, --mkdir                      create LOCKFILE's missing directories
  --max-time SECONDS               then stop CMD (SIGTERM, and SIGKILL 5 s later); status 124
  --stale SECONDS                  silence after which another host or container
                                   may take the lock (default 15)

Example, for a crontab:
  */5 * * * * shadowfile lock -n -q --max-time 3600 /tmp/sync.pid /usr/local/bin/sync-all
`

const FLAGS = {
  command: { type: 'string', short: 'c' },
  nonblock: { type: 'boolean', short: 'n' },
  wait: { type: 'string', short: 'w' },
  'conflict-exit-code': { type: 'string', short: 'E' },
  quiet: { type: 'boolean', short: 'q' },
  'max-time': { type: 'string' },
  stale: { type: 'string' },
  mkdir: { type: 'boolean', short: 'p' },
  // From flock(1). The last three ask for what is always so: an exclusive lock, which CMD does not inherit.
  nb: { type: 'boolean' },
  timeout: { type: 'string' },
  exclusive: { type: 'boolean', short: 'x' },
  e: { type: 'boolean' },
  close: { type: 'boolean', short: 'o' },
} as const

/** CMD starts after `--` or at the first argument after LOCKFILE that is not an option, whichever is earlier. */
export function insertDashes(args: string[]): string[] {
  const { tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true })
  const at = tokens.filter(({ kind }) => kind === 'positional')[1]?.index

  const isNeeded = at !== undefined && !args.slice(0, at).includes('--')
  return isNeeded ? args.toSpliced(at, 0, '--') : args
}

export async function run(args: string[]): Promise<number> {
  const { flags, file, command: words } = parse(args, FLAGS, 'maybe')
  if (flags.command !== undefined && words.length > 0)
    throw usage('-c takes one string, and no other command')
  if (!flags.command && words.length === 0) throw usage('no command given')
  const command = flags.command ? [flags.command] : words

  const busy = flags['conflict-exit-code'] ?? '1'
  if (!/^\d+$/.test(busy) || Number(busy) > 255) throw usage(`-E needs a number from 0 to 255, not '${busy}'`)
  const maxTime = seconds('--max-time', flags['max-time'], 'refused')
  if (maxTime && maxTime > LONGEST_TIMER) throw usage('--max-time can be at most 24 days')

  const wait = seconds('-w', flags.wait ?? flags.timeout, 'allowed') ?? Infinity
  const timeout = flags.nonblock || flags.nb ? 0 : wait
  const stale = seconds('--stale', flags.stale, 'refused')
  const path = absolutePath(file)
  refuseIfOutput(path)

  const settings = { ...lockSettings(path, { timeout, stale, mkdir: flags.mkdir }), wrapper: true }

  const share = await take(path, settings, flags.quiet).catch((error) => {
    if (!hasCode(error, 'ELOCKED')) throw error

    const after = timeout > 0 ? ` after waiting ${timeout / 1000} s` : ''
    if (!flags.quiet) say(`skipped '${command[0]}'${after}: its ${whoHolds(error)}`)
  })
  if (!share) return Number(busy)

  const shell = flags.command !== undefined && userShell()
  const status = await supervise(command, shell, share.lock, maxTime).catch(report)
  const reportedLoss = share.lock.loss

  try {
    runSync(share.release())
  } catch (error) {
    // The job has run, and the lock is free as soon as this process exits.
    warn(messageOf(error))
  }
  return share.lock.loss && !reportedLoss ? report(share.lock.loss) : status
}

function whoHolds({ path, owner }: ShadowFileError): string {
  return `lock '${path}' is held by ${describeOwner(owner)}`
}

/** The first try is blocking, which is faster. The wait is async, so that a signal can end it cleanly. */
async function take(path: string, settings: LockSettings, isQuiet = false): Promise<Share> {
  try {
    return runSync(acquire(path, { ...settings, timeout: 0 }))
  } catch (error) {
    if (settings.timeout === 0 || !hasCode(error, 'ELOCKED')) throw error

    if (!isQuiet && isatty(2)) say(`waiting: the ${whoHolds(error as ShadowFileError)}`)
    return runAsync(acquire(path, settings))
  }
}

async function supervise(
  command: string[],
  shell: string | boolean,
  lock: HeldLock,
  maxTime: number | undefined,
): Promise<number> {
  // If this process is killed, the job's PID in the lock file keeps the lock held. Until that is written, the token does.
  const env = { ...process.env, SHADOWFILE_LOCK_TOKEN: lock.token }
  const job = new Job(command, { env, shell }, maxTime !== undefined)
  const { pid } = job.child.process
  if (pid) runSync(quietly(lock.note({ job: identify(pid) })))

  let timer: NodeJS.Timeout | undefined
  const reasonToStop = new Promise<Failure>((resolve) => {
    const stopped = (status: number, why: string): void =>
      resolve(new Failure(status, `'${command[0]}' was stopped: ${why}`))

    onAbort(lock.signal, () => stopped(EXIT.again, `its lock '${lock.path}' was taken over or removed`))
    if (maxTime)
      timer = setTimeout(stopped, maxTime, EXIT.outOfTime, `it ran for more than ${maxTime / 1000} s`)
  })

  const outcome = await Promise.race([job.child.status, reasonToStop]).finally(() => clearTimeout(timer))
  if (typeof outcome === 'number') return outcome

  await job.stop()
  throw outcome
}

/** Taking the lock would replace the file that the shell has opened, and the job's output would be lost. */
function refuseIfOutput(path: string): void {
  const present = runSync(quietly(fs.lstat(path)))
  const outputs = [1, 2].map((fd) => runSync(quietly(fs.fstat(fd))))

  if (present?.isFile() && outputs.some((output) => isSameFile(present, output)))
    throw usage(`'${path}' is also this command's output. Lock another path, such as '${path}.lock'`)
}
