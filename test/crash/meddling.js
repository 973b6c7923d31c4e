// What people and machines do between a crash and its recovery. It runs as root, in a private mount namespace.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { filesIn, litterIn, NAMES, NEW, OLD } from './transfer.js'

const sh = (script, dir) => execFileSync('sh', ['-ec', script, 'sh', dir], { cwd: dir })

function restore(dir, names) {
  for (const name of names) {
    fs.rmSync(`${dir}/${name}`, { force: true })
    if (OLD[name]) fs.writeFileSync(`${dir}/${name}`, OLD[name], { mode: 0o600 })
  }
}

/**
 * `step` is a function or a script, and `back` takes it back. With `reaches`, only those files can be called on until then.
 * A step that `changesFiles` can leave no way out; after any other, recovery must end as if there had been none.
 */
export const STEPS = {
  'a copy with cp -a': { step: 'cp -a "$1" "$1-copy"; rm -r "$1"; mv "$1-copy" "$1"' },
  'a copy without times or empty directories': {
    step: 'cp -r "$1" "$1-copy"; rm -r "$1"; mv "$1-copy" "$1"; find "$1" -name "*.shadow" -type d -empty -delete',
  },
  'a change of owner': { step: 'chown -R 12:34 .' },
  'a restore of all files': { step: (dir) => restore(dir, NAMES), changesFiles: true },
  'a restore of one file': { step: (dir) => restore(dir, ['a']), changesFiles: true },
  'a move to another filesystem': {
    step: 'cp -a sub "$1-sub"; mount -t tmpfs none sub; cp -a "$1-sub/." sub',
  },
  'a read-only remount': { step: 'mount --bind -o ro sub sub', back: 'umount sub', reaches: ['a'] },
  'hiding the second directory': { step: 'mount -t tmpfs none sub', back: 'umount sub', reaches: ['a'] },
  "hiding the journal's directory": {
    step: 'mv "$1" "$1-real"; mkdir -p "$1/sub"; mount --bind "$1-real/sub" "$1/sub"',
    back: 'umount "$1/sub"; rmdir "$1/sub" "$1"; mv "$1-real" "$1"',
    reaches: ['sub/b', 'sub/c'],
    filesAt: (dir) => `${dir}-real`,
  },
}

const isWhole = (files) => [OLD, NEW].some((whole) => isDeepStrictEqual(files, whole))

/** The content of every file that is neither a lock nor a temp file that a takeover removes. */
function versionsIn(dir) {
  const names = fs.readdirSync(dir, { recursive: true }).filter((name) => !/\.lock$|\.v1-/.test(name))
  const files = names.map((name) => `${dir}/${name}`).filter((path) => fs.statSync(path).isFile())
  return files.map((path) => fs.readFileSync(path, 'utf8')).filter((text) => !text.startsWith('{'))
}

/** Gives 'refused', or the warnings of a call that worked. */
async function recover(sf, dir, name) {
  const warnings = []
  const listener = ({ message }) => warnings.push(message)
  process.on('warning', listener)

  try {
    await sf.withLock(`${dir}/${name}.lock`, () => {}, { timeout: 0 })
    return warnings
  } catch (error) {
    assert(['EJOURNAL', 'EROFS'].includes(error.code), error)
    return 'refused'
  } finally {
    await new Promise(setImmediate)
    process.off('warning', listener)
  }
}

/** Takes one step in a crashed directory, recovers, and checks the outcome. Gives what happened. */
export async function meddle(sf, stepName, dir, choice) {
  const { step, back, reaches = NAMES, changesFiles, filesAt = () => dir } = STEPS[stepName]
  const { transaction } = await sf.inspectLock(`${dir}/a.lock`)
  const isCommitted = transaction?.committed ?? isDeepStrictEqual(filesIn(dir), NEW)

  if (typeof step === 'string') sh(step, dir)
  else step(dir)
  const [files, versions] = [filesIn(filesAt(dir)), versionsIn(filesAt(dir))]

  const outcome = await recover(sf, dir, reaches[choice % reaches.length])
  const left = versionsIn(filesAt(dir))
  if (outcome === 'refused') assert.deepEqual([filesIn(filesAt(dir)), left], [files, versions])
  if (back) sh(back, dir)

  const isOver = !transaction || /\.(done|dropped)\./.test(transaction.journal)
  if (changesFiles && isOver) return assert.deepEqual(filesIn(dir), files) ?? 'over'

  if (outcome !== 'refused') {
    assert(isWhole(filesIn(dir)), 'a call succeeded on a mix')
    if (!isDeepStrictEqual(filesIn(dir), files) && !back) assert.equal(outcome.length, 1, 'nobody was told')
  }

  for (const name of NAMES) assert.notEqual(await recover(sf, dir, name), 'refused')
  for (const each of [dir, `${dir}/sub`]) await sf.sweep(each)

  if (isCommitted && changesFiles && isDeepStrictEqual(filesIn(dir), OLD)) {
    if (versions.includes(NEW.a)) assert(versionsIn(dir).includes(NEW.a), 'the new version was lost')
    return 'undone'
  }

  assert.deepEqual([filesIn(dir), litterIn(dir)], [isCommitted ? NEW : OLD, []])
  return outcome === 'refused' ? 'refused' : 'recovered'
}
