// Finds out, with plain Node, what the working directory's filesystem and this user can do.
import fs from 'node:fs'

const isWindows = process.platform === 'win32'

function withOpen(name, flags, use) {
  const fd = fs.openSync(name, flags)
  try {
    return use(fd)
  } finally {
    fs.closeSync(fd)
  }
}

/** Each probe runs beside a file named `f`. It returns false, or throws, for the reason that stands before it. */
const PROBES = {
  windows: ['this is not Windows', () => isWindows],
  foldedCase: ['names are case-sensitive here', () => fs.existsSync('F')],
  distinctCase: ['names are not case-sensitive here', () => !fs.existsSync('F')],

  symlinks: [
    'symlinks cannot be made here',
    () => {
      fs.symlinkSync('f', 'link')
      return fs.lstatSync('link').isSymbolicLink()
    },
  ],

  modes: [
    'file modes are not kept here',
    () =>
      [0o640, 0o604].every((mode) => {
        fs.chmodSync('f', mode)
        return (fs.statSync('f').mode & 0o777) === mode
      }),
  ],

  readOnly: [
    'a file cannot be made read-only for this user',
    () => {
      fs.chmodSync('f', 0o444)
      try {
        return withOpen('f', 'r+', () => false)
      } catch {
        return (fs.statSync('f').mode & 0o777) === 0o444
      }
    },
  ],

  // Windows refuses this rename too, but leaves the name in place.
  atomicRename: [
    'a rename onto an open file is not one step here',
    () =>
      isWindows ||
      withOpen('f', 'r', () => {
        fs.writeFileSync('g', '')
        fs.renameSync('g', 'f')
        return !fs.readdirSync('.').some((name) => /^\.(fuse_hidden|smbdelete)/.test(name))
      }),
  ],

  fsync: [
    'a file or a directory cannot be fsynced here',
    () => {
      withOpen('f', 'r+', fs.fsyncSync)
      withOpen('.', isWindows ? 'r+' : 'r', fs.fsyncSync)
    },
  ],

  longNames: [
    'long names or names beyond ASCII are refused here',
    () => {
      for (const name of ['n'.repeat(255), 'naïve 名前']) fs.writeFileSync(name, '')
    },
  ],

  directoryTimes: [
    "a directory's mtime cannot be set here",
    () => fs.utimesSync('.', new Date(1e12), new Date(1e12)),
  ],
}

export const ABILITIES = Object.keys(PROBES)

/** Maps each ability that is missing to the reason. It leaves a directory for each probe. */
export function missingAbilities() {
  const missing = new Map()

  for (const [ability, [reason, probe]] of Object.entries(PROBES)) {
    fs.mkdirSync(ability)
    process.chdir(ability)
    fs.writeFileSync('f', '')

    try {
      if (probe() === false) missing.set(ability, reason)
    } catch (error) {
      missing.set(ability, `${reason} (${error.code})`)
    }
    process.chdir('..')
  }

  return missing
}
