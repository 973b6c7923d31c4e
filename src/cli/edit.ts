import { isUtf8 } from 'node:buffer'
import nodeFs from 'node:fs'
import nodePath, { dirname } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { describeTransaction } from '../journal/recover.js'
import { inspect } from '../lock/inspect.js'
import { openInput } from '../streams/input.js'
import { explaining, messageOf } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { defaultLockPath } from '../sys/names.js'
import { absolutePath, realPath } from '../sys/paths.js'
import { fileKey } from '../sys/platform/files.js'
import { quietly, runAsync, runSync, type Task } from '../sys/task.js'
import { withShadowFiles } from '../transaction/with-shadow-files.js'
import { ShadowFile, withShadowFile } from '../write/file.js'
import { request, type WriteOptions } from '../write/options.js'
import { parseFiles, usage, type Values } from './command.js'
import { check, copyOutput, parseCheck, SHARED_FLAGS, SHARED_HELP, sharedOptions, stdin } from './replace.js'
import { EXIT, Failure, print, report, say, showProgress, warn } from './report.js'

export const help = `Usage: shadowfile edit [OPTIONS] FILE... -- CMD...

Runs CMD with FILE as its stdin. Its stdout replaces FILE only if it exits 0, the
output differs, and nobody else has changed FILE. FILE.lock is held meanwhile.
Several files are edited a few at a time, and a failure stops only its own file.

  --files0-from LIST   also edit the NUL-separated names in LIST; - is stdin
  --all-or-none        change all the files as one transaction, or none if any fails
  --dry-run            list the files that would change, and change none
  --diff               print the changes as a diff for patch -p0, and change no file
  --allow-empty        accept empty output for a file that is not empty
  --no-lock            take no lock
  -p, --mkdir          create the directory of --lock-file
${SHARED_HELP}

Examples:
  find . -name '*.txt' -print0 | shadowfile edit --diff --files0-from - -- sort -u
  shadowfile edit --all-or-none packages/*/package.json -- jq '.version = "2.0.0"'
  shadowfile edit --backup .bak --check 'jq empty' app.json -- sed s/8080/9090/
`

const FLAGS = {
  ...SHARED_FLAGS,
  'files0-from': { type: 'string' },
  'all-or-none': { type: 'boolean' },
  'dry-run': { type: 'boolean' },
  diff: { type: 'boolean' },
  'allow-empty': { type: 'boolean' },
  'no-lock': { type: 'boolean' },
} as const

const AT_ONCE = 4
/** Finding the shortest diff takes time that grows with the square of the number of lines added and removed. */
const MOST_DIFF_LINES = 4000

interface Plan {
  names: string[]
  flags: Values<typeof FLAGS>
  command: string[]
  checker: string[] | undefined
  options: WriteOptions
}

export async function run(args: string[]): Promise<number> {
  const { flags, files, command } = parseFiles(args, FLAGS, 'always')
  const needsLock = ['all-or-none', 'lock-file'].find((flag) => flag in flags)
  if (flags['no-lock'] && needsLock) throw usage(`--no-lock and --${needsLock} exclude each other`)

  // A lock or a conflict check would recover an interrupted transaction, and a dry run must change nothing.
  const isReal = !flags['dry-run'] && !flags.diff
  const locks = isReal && !flags['no-lock']
  const options = { ...sharedOptions(flags, locks), detectConflict: isReal, skipIfUnchanged: isReal }
  const checker = parseCheck(flags.check)

  const listed = flags['files0-from'] === undefined ? [] : await readList(flags['files0-from'])
  const { names, hasHardLinks } = select([...files, ...listed], flags.replace)
  if (names.length === 0) return 0

  if (flags['all-or-none'] && names.length > 1 && /^(auto|overwrite)$/.test(flags.replace ?? ''))
    throw usage('--all-or-none needs --replace rename, as an overwrite cannot be undone')
  // Report a bad option once, and not for each file.
  request(names[0] as string, options)

  const plan = { names, flags, command, checker, options }
  if (!isReal) return showChanges(plan)
  if (flags['all-or-none']) return editTogether(plan)

  // Files that share a lock could only wait for each other, and hard links would see each other change.
  const atOnce = flags['lock-file'] === undefined && !hasHardLinks ? AT_ONCE : 1
  return eachFile(plan, atOnce, (name) => editOne(name, plan))
}

/** Reads the whole list before any edit starts, so that `find` cannot list our own temp files. */
async function readList(list: string): Promise<string[]> {
  const bytes = await buffer(list === '-' ? stdin() : await openInput(list))
  if (bytes.includes('\n') && !bytes.includes(0))
    throw usage('--files0-from needs names that end in NUL, as from find -print0, and not lines')

  const names = bytes.length === 0 ? [] : bytes.toString().replace(/\0$/, '').split('\0')
  if (names.includes('')) throw usage(`name ${names.indexOf('') + 1} of --files0-from is empty`)
  // Decoding has changed such a name, so it could lead to another file.
  if (!isUtf8(bytes)) throw usage(`the name '${names.find((name) => name.includes('\ufffd'))}' is not UTF-8`)
  return names
}

/** Drops the second name of a file, so that CMD runs once on it, and the lock files that a pattern has matched. */
function select(given: string[], replace = 'rename'): { names: string[]; hasHardLinks: boolean } {
  const byPath = new Map<string, string>()
  for (const name of given) {
    const path = runSync(quietly(realPathOf(name))) ?? name
    if (!byPath.has(path)) byPath.set(path, name)
  }

  const lockPaths = new Set([...byPath.keys()].map(defaultLockPath))
  const inodes = new Set<string>()
  const names: string[] = []
  let hasHardLinks = false

  for (const [path, name] of byPath) {
    if (runSync(quietly(isLock(path, lockPaths)))) continue

    const stats = runSync(quietly(fs.statExactly(path)))
    const inode = stats && stats.nlink > 1 ? fileKey(stats) : path
    hasHardLinks ||= inodes.has(inode)

    // A rename separates hard links, so each needs its own edit. An overwrite changes them all.
    if (!inodes.has(inode) || replace === 'rename') names.push(name)
    inodes.add(inode)
  }

  // A user who names only lock files means to edit them.
  return { names: names.length > 0 ? names : [...byPath.values()], hasHardLinks }
}

function* realPathOf(name: string): Task<string> {
  return yield* realPath(absolutePath(name))
}

/** Another file's lock may have been released since the pattern matched it. */
function* isLock(path: string, lockPaths: Set<string>): Task<boolean> {
  const found = yield* inspect(path, Infinity)
  return found ? found.content.kind === 'record' : lockPaths.has(path)
}

/** Reports each failure by name. Returns the exit status of the first file that failed, or 0. */
async function eachFile(
  { names, flags }: Plan,
  atOnce: number,
  work: (name: string, index: number) => Promise<unknown>,
): Promise<number> {
  const statuses = names.map(() => 0)
  const queue = names.entries()
  let done = 0
  let failed = 0

  async function worker(): Promise<void> {
    for (const [index, name] of queue) {
      if (failed > 0 && flags['all-or-none']) return

      await work(name, index).catch((error) => {
        const isNamed = ["'", nodePath.sep].some((start) => messageOf(error).includes(`${start}${name}'`))
        statuses[index] = report(error, isNamed || names.length === 1 ? '' : `'${name}': `)
        failed++
      })
      done++
    }
  }

  const progress = (): string => `${done} of ${names.length} files${failed ? `, ${failed} failed` : ''}`
  const stop = names.length > 1 ? showProgress(progress) : undefined
  await Promise.all(Array.from({ length: atOnce }, worker))
  stop?.()

  return statuses.find((status) => status !== 0) ?? 0
}

async function editOne(name: string, plan: Plan): Promise<void> {
  checkDirectory(name)
  await withShadowFile(name, (file) => filter(name, file, plan), plan.options)
}

function editTogether(plan: Plan): Promise<number> {
  async function filterAll(files: readonly ShadowFile[]): Promise<number> {
    const status = await eachFile(plan, AT_ONCE, (name, at) => filter(name, files[at] as ShadowFile, plan))
    if (status === 0) return 0

    if (files.length > 1) say('no file was changed')
    // Discarding one file of a transaction discards them all.
    await files[0]?.discard()
    return status
  }

  for (const name of plan.names) checkDirectory(name)
  return withShadowFiles(plan.names, filterAll, plan.options)
}

/** Without this, a mistyped directory gives the lock's error, which advises creating the directory. */
function checkDirectory(name: string): void {
  runSync(explaining('read', name, fs.stat(dirname(name))))
}

/** Fills the temp file with CMD's output for the target, and runs --check. */
async function filter(
  name: string,
  file: ShadowFile,
  { names, flags, command, checker }: Plan,
): Promise<void> {
  const source = await runAsync(explaining('read', file.path, fs.open(file.path, fs.O_RDONLY, 0)))

  try {
    const { size } = nodeFs.fstatSync(source)
    const bytes = await copyOutput(command, source, file, names.length === 1)

    const problem = `'${command[0]}' gave no output, so '${file.path}' was left alone; --allow-empty empties it`
    if (bytes === 0 && size > 0 && !flags['allow-empty']) throw new Failure(EXIT.refused, problem)
  } finally {
    nodeFs.closeSync(source)
  }

  if (checker) await check(checker, file, name)
}

/** --dry-run and --diff. The output comes in the order of the names. */
async function showChanges(plan: Plan): Promise<number> {
  const outputs: (string | Buffer)[] = []

  const status = await eachFile(plan, AT_ONCE, async (name, index) => {
    checkDirectory(name)
    const file = await ShadowFile.open(name, plan.options)

    try {
      await filter(name, file, plan)
      const unfinished = await runAsync(describeTransaction(file.path))
      if (unfinished) warn(`a real run would first recover the unfinished transaction on '${name}'`)

      const isSame = await runAsync(sameContent(file.path, file.shadowPath))
      if (!isSame) outputs[index] = plan.flags.diff ? await unifiedDiff(file) : `${name}\n`
    } finally {
      await file[Symbol.asyncDispose]()
    }
  })

  if (status === 0 || !plan.flags['all-or-none'])
    for (const output of outputs) if (output) await print(output)
  return status
}

function sameContent(a: string, b: string): Task<boolean> {
  function* compare(first: number, second: number): Task<boolean> {
    const [{ size }, other] = [yield* fs.fstat(first), yield* fs.fstat(second)]
    return size === other.size && (yield* fs.sameBytes(first, second, size))
  }

  return fs.withOpen(a, fs.O_RDONLY, (first) =>
    fs.withOpen(b, fs.O_RDONLY, (second) => compare(first, second)),
  )
}

async function unifiedDiff({ path, shadowPath }: ShadowFile): Promise<Buffer> {
  const { formatPatch, structuredPatch, OMIT_HEADERS } = await import('diff/lib/patch/create.js')
  // latin1 maps each byte to one character and back, so the diff is exact in any encoding.
  const before = (await buffer(await openInput(path))).toString('latin1')
  const after = (await buffer(await openInput(shadowPath))).toString('latin1')

  let patch = structuredPatch('', '', before, after, '', '', { context: 3, maxEditLength: MOST_DIFF_LINES })
  if (!patch) {
    // One hunk removes every old line and adds every new line.
    patch = structuredPatch('', '', before, '')
    const [removal] = patch.hunks
    const [addition] = structuredPatch('', '', '', after).hunks
    const lines = [removal, addition].flatMap((hunk) => hunk?.lines ?? [])
    patch.hunks = [
      {
        oldStart: 1,
        newStart: 1,
        oldLines: removal?.oldLines ?? 0,
        newLines: addition?.newLines ?? 0,
        lines,
      },
    ]
  }

  const name = nameForPatch(path)
  return Buffer.from(`--- ${name}\n+++ ${name}\n${formatPatch(patch, OMIT_HEADERS)}`, 'latin1')
}

/** patch(1) refuses symlinks and `..`, and ends a name at a blank unless the name is quoted as in C. */
function nameForPatch(realPath: string): string {
  const parts = nodePath.relative('.', realPath).split(nodePath.sep)
  const name = Buffer.from(parts[0] === '..' ? realPath : parts.join('/')).toString('latin1')

  const escaped = name.replace(
    /[^ -~]|["\\]/g,
    (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`,
  )
  return /[ \\]/.test(escaped) ? `"${escaped}"` : name
}
