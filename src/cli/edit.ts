import nodeFs from 'node:fs'
import nodePath from 'node:path'
import { describeTransaction } from '../journal/describe.js'
import { explain } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { runAsync, runSync } from '../sys/task.js'
import { openTogether } from '../transaction/with-shadow-files.js'
import { ShadowFile } from '../write/file.js'
import { request, type WriteOptions } from '../write/options.js'
import { eachFile } from './batch.js'
import { check } from './check.js'
import { parseFiles, usage, type Values } from './command.js'
import { checkerOf, commit, copyOutput, SHARED_FLAGS, SHARED_HELP, sharedOptions } from './replace.js'
import { EXIT, Failure, say } from './report.js'
import { select } from './selection.js'

export const help = `Usage: shadowfile edit [OPTIONS] FILE... -- CMD...

Runs CMD with FILE as its stdin. Its stdout replaces FILE only if it exits 0, the
output differs, and nobody else has changed FILE. FILE.lock is held meanwhile.
Several files are edited a few at a time, and a failure stops only its own file.

  --all-or-none        change all the files as one transaction, or none if any fails
  --dry-run            list the files that would change, and change none
  --allow-empty        accept empty output for a file that is not empty
  --no-lock            take no lock
  -p, --mkdir          create the directory of --lock-file
${SHARED_HELP}

Examples:
  shadowfile edit *.txt -- sort -u
  shadowfile edit --all-or-none packages/*/package.json -- jq '.version = "2.0.0"'
  shadowfile edit --backup .bak --check 'jq empty' app.json -- sed s/8080/9090/
`

const FLAGS = {
  ...SHARED_FLAGS,
  'all-or-none': { type: 'boolean' },
  'dry-run': { type: 'boolean' },
  'allow-empty': { type: 'boolean' },
  'no-lock': { type: 'boolean' },
} as const

const AT_ONCE = 4

/** What is done to each file. */
interface Plan {
  command: string[]
  checker: string[] | undefined
  options: WriteOptions
  allowsEmpty: boolean
  /** With several files, progress counts files rather than bytes. */
  isAlone: boolean
}

export function run(args: string[]): Promise<number> {
  const { flags, files, command } = parseFiles(args, FLAGS, 'always')
  const { names, hasHardLinks } = runSync(select(files, flags.replace))
  const plan = planOf(flags, command, names)

  if (flags['dry-run']) return listChanges(names, plan, flags['all-or-none'] === true)
  if (flags['all-or-none']) return editTogether(names, plan)

  // Files that share a lock could only wait for each other, and hard links would see each other change.
  const atOnce = flags['lock-file'] === undefined && !hasHardLinks ? AT_ONCE : 1
  return eachFile(names, { atOnce }, (name) => withShadow(name, plan, commit))
}

function planOf(flags: Values<typeof FLAGS>, command: string[], names: string[]): Plan {
  const needsLock = ['all-or-none', 'lock-file'].find((flag) => flag in flags)
  if (flags['no-lock'] && needsLock) throw usage(`--no-lock and --${needsLock} exclude each other`)
  if (flags['all-or-none'] && names.length > 1 && /^(auto|overwrite)$/.test(flags.replace ?? ''))
    throw usage('--all-or-none needs --replace rename, as an overwrite cannot be undone')

  // Taking a lock can finish another's transaction, and a dry run must change nothing.
  const locks = !flags['no-lock'] && !flags['dry-run']
  const options = { ...sharedOptions(flags, locks), detectConflict: true, skipIfUnchanged: true }

  // A bad option is said once, not for each file.
  request(names[0] as string, options)
  return {
    command,
    checker: checkerOf(flags),
    options,
    allowsEmpty: flags['allow-empty'] === true,
    isAlone: names.length === 1,
  }
}

async function withShadow(
  name: string,
  plan: Plan,
  finish: (file: ShadowFile) => Promise<unknown>,
): Promise<void> {
  checkDirectory(name)
  const file = await ShadowFile.open(name, plan.options)

  try {
    await filter(file, plan)
    await finish(file)
  } finally {
    await file[Symbol.asyncDispose]()
  }
}

async function listChanges(names: string[], plan: Plan, allOrNone: boolean): Promise<number> {
  const changing = new Set<string>()

  const status = await eachFile(names, { atOnce: AT_ONCE, stopsAtFailure: allOrNone }, (name) =>
    withShadow(name, plan, async ({ path, shadowPath }) => {
      const unfinished = await runAsync(describeTransaction(path))
      if (unfinished) say(`warning: a real run would first end the unfinished transaction on '${name}'`)

      const isSame = await runAsync(fs.sameContent(path, shadowPath))
      if (!isSame) changing.add(name)
    }),
  )

  if (status === 0 || !allOrNone) for (const name of names) if (changing.has(name)) console.log(name)
  return status
}

async function editTogether(names: string[], plan: Plan): Promise<number> {
  for (const name of names) checkDirectory(name)
  const files = await openTogether(names.map((name) => request(name, plan.options)))

  try {
    const status = await eachFile(names, { atOnce: AT_ONCE, stopsAtFailure: true }, (_, at) =>
      filter(files[at] as ShadowFile, plan),
    )
    if (status !== 0 && !plan.isAlone) say('no file was changed')

    // The first commit does them all, and the others give their results.
    if (status === 0) for (const file of files) await commit(file)
    return status
  } finally {
    await files[0]?.[Symbol.asyncDispose]()
  }
}

/** Or the error would be the lock's, with advice to create the directory. */
function checkDirectory(name: string): void {
  try {
    nodeFs.statSync(nodePath.dirname(name))
  } catch (error) {
    throw explain(error, 'read', name)
  }
}

/** Fills the shadow with CMD's output for its target, and checks it. */
async function filter(file: ShadowFile, { command, checker, allowsEmpty, isAlone }: Plan): Promise<void> {
  let source: number
  try {
    source = runSync(fs.open(file.path, fs.O_RDONLY, 0))
  } catch (error) {
    throw explain(error, 'read', file.path)
  }

  try {
    const { size } = nodeFs.fstatSync(source)
    const bytes = await copyOutput(command, source, file, isAlone)

    if (bytes === 0 && size > 0 && !allowsEmpty)
      throw new Failure(
        EXIT.refused,
        `'${command[0]}' gave no output, so '${file.path}' was left alone; --allow-empty empties it`,
      )
  } finally {
    nodeFs.closeSync(source)
  }

  if (checker) await check(checker, file.shadowPath, file.path)
}
