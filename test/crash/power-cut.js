// A copy of a mounted, idle image is the disk after a power cut. Both halves run in a private mount namespace.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import theirs from 'write-file-atomic'
import { intercept } from '../support/intercept.js'
import { CASES, hasExtras, prepare, OPERATIONS as REAL, states } from './operations.js'

const FILESYSTEMS = {
  // noauto_da_alloc turns off ext4's own rescue of programs that rename without an fsync.
  ext4: {
    size: '32M',
    mkfs: ['-E', 'lazy_itable_init=0,lazy_journal_init=0'],
    options: 'commit=300,noauto_da_alloc',
  },
  xfs: { size: '300M', mkfs: [], options: 'defaults' },
  btrfs: { size: '128M', mkfs: [], options: 'commit=300' },
}
const CHANGES_THE_DISK = /write|fsync|fchmod|chmod|ftruncate|link|rename|mkdir|copyFile|open/
const NAMES = Array.from({ length: 40 }, (_, i) => `f${i}`)
const { replace } = REAL
const OPERATIONS = {
  ...REAL,
  concurrent: {
    before: Object.fromEntries(NAMES.slice(20).map((name) => [name, replace.before.f])),
    after: Object.fromEntries(NAMES.map((name) => [name, replace.after.f])),
    async: (sf, dir) => Promise.all(NAMES.map((name) => sf.writeFile(`${dir}/${name}`, replace.after.f))),
  },
  'no fsync': {
    ...replace,
    async: (sf, dir) => sf.writeFile(`${dir}/f`, replace.after.f, { durability: 'none' }),
  },
  'write-file-atomic': { ...replace, async: (_, dir) => theirs(`${dir}/f`, replace.after.f) },
}
const exec = (program, ...args) => execFileSync(program, args, { stdio: 'pipe' })

function fsyncPath(path) {
  const fd = fs.openSync(path, 'r')
  fs.fsyncSync(fd)
  fs.closeSync(fd)
}

/** Runs every operation, and returns the cuts that it took. */
export async function makeCuts(sf, type, root, thorough) {
  const [image, mount, cuts] = [`${root}/image`, `${root}/mount`, []]
  const { size, mkfs, options } = FILESYSTEMS[type]
  exec('truncate', '-s', size, image)
  exec(`mkfs.${type}`, '-q', ...mkfs, image)
  // mkfs writes out zeros, which every copy would otherwise have to read.
  exec('fallocate', '--dig-holes', image)
  fs.mkdirSync(mount)
  exec('mount', '-t', type, '-o', `loop,${options}`, image, mount)
  let hook
  intercept((call) => hook?.(call))
  let [copy, copiedAt, runs] = []

  async function record(name, form, between) {
    runs = (runs ?? 0) + 1
    const dir = `${mount}/${runs}`
    function cut(acknowledged) {
      const { mtimeNs } = fs.statSync(image, { bigint: true })
      if (mtimeNs === copiedAt && !acknowledged) return
      ;[copy, copiedAt] = [`${root}/cut-${cuts.length}`, mtimeNs]
      exec('cp', '--sparse=always', image, copy)
      cuts.push({ name, form, between, acknowledged, copy, dir: `${runs}` })
    }
    prepare(sf, OPERATIONS[name], dir)
    exec('sync', '-f', mount)
    copiedAt = fs.statSync(image, { bigint: true }).mtimeNs
    let changed = false
    hook = (call) => {
      // The worst case: someone else's fsync takes our names to the disk, but not our data.
      if (between === 'flushed' && changed) {
        fs.writeFileSync(`${dir}-other`, `${cuts.length}`, { flush: true })
        fsyncPath(dir)
      }
      if (between && changed) cut(false)
      changed = CHANGES_THE_DISK.test(call) && (thorough || call !== 'open')
    }
    await OPERATIONS[name][form](sf, dir)
    if (between === 'flushed') hook('')
    hook = undefined
    // After a flush of our own, the acknowledgement would prove nothing.
    if (between !== 'flushed') cut(true)
  }

  for (const [name, form] of CASES.filter(([name]) => !name.startsWith('take'))) {
    await record(name, form, 'idle')
    if (thorough || form === 'blocking' || !REAL[name].blocking) await record(name, form, 'flushed')
  }
  for (const name of ['concurrent', 'no fsync', 'write-file-atomic']) await record(name, 'async')
  await record('no fsync', 'async', 'flushed')
  exec('umount', mount)
  return cuts
}

/** Boots each disk, as it were, after the writer has ended. */
export function inspectCuts(sf, type, root, cuts) {
  const mount = `${root}/mount`
  return cuts.map(({ copy, ...cut }) => {
    exec('mount', '-t', type, '-o', 'loop', copy, mount)
    const [operation, dir] = [OPERATIONS[cut.name], `${mount}/${cut.dir}`]
    const found = { ...cut, states: states(operation, dir), backup: hasExtras(operation, dir) }
    const locks = fs.readdirSync(dir).filter((name) => name.endsWith('.lock'))
    for (const name of locks) sf.acquireLockSync(`${dir}/${name}`, { stale: 1, timeout: 0 }).release()
    exec('umount', mount)
    fs.rmSync(copy)
    return { ...found, locks: locks.length }
  })
}
