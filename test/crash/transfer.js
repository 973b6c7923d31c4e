// One transaction that edits, creates and removes in two directories, and the ways to interrupt and recover it.
import fs from 'node:fs'
import path from 'node:path'
import * as shadowfile from 'shadowfile'
import { intercept } from '../support/intercept.js'
import { cutOffAt, isChange, nth } from './steps.js'

export const NAMES = ['a', 'sub/b', 'sub/c']
/** `null` stands for no file. */
export const OLD = { a: 'A', 'sub/b': null, 'sub/c': 'C' }

/** What `transfer` makes of the files. */
export const transferred = (files) => ({
  a: `${files.a}1`,
  'sub/b': (files['sub/b'] ?? '') + (files['sub/c'] ?? ''),
  'sub/c': null,
})
export const NEW = transferred(OLD)

export function transfer(dir, options, build = shadowfile) {
  const [a, b, c] = NAMES.map((name) => `${dir}/${name}`)

  async function work(tx) {
    const moved = await tx.readText(c, { default: '' })
    await tx.updateText(a, (text) => `${text}1`)
    await tx.writeFile(b, moved, { flag: 'a' })
    await tx.remove(c)
  }
  return build.withTransaction([a, b, c], work, options)
}

export function prepare(dir) {
  fs.mkdirSync(`${dir}/sub`, { recursive: true })
  for (const [name, text] of Object.entries(OLD)) if (text) fs.writeFileSync(`${dir}/${name}`, text)
}

export function filesIn(dir) {
  const read = (file) => (fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : null)
  return Object.fromEntries(NAMES.map((name) => [name, read(`${dir}/${name}`)]))
}

export const litterIn = (dir) =>
  fs.readdirSync(dir, { recursive: true }).filter((name) => name !== 'sub' && !NAMES.includes(name))

/** Takes every lock and sweeps. Gives what is left. */
export async function cleanUp(dir) {
  for (const name of NAMES) shadowfile.withLockSync(`${dir}/${name}.lock`, () => {}, { timeout: 0 })
  for (const each of [dir, `${dir}/sub`]) await shadowfile.sweep(each)
  return litterIn(dir)
}

const STOP = Object.assign(new Error('This call was only to take the lock'), { code: 'STOP' })
const stop = () => {
  throw STOP
}
const lock = { timeout: 0 }
const noData = { [Symbol.iterator]: stop }

/** Every kind of locked operation. None gets as far as a change of its own. */
export const RECOVERERS = {
  withLock: (file) => shadowfile.withLock(`${file}.lock`, stop, lock),
  withLockSync: (file) => shadowfile.withLockSync(`${file}.lock`, stop, lock),
  acquireLock: async (file) => (await shadowfile.acquireLock(`${file}.lock`, lock)).release(),
  acquireLockSync: (file) => shadowfile.acquireLockSync(`${file}.lock`, lock).release(),
  'a lease': (file) => shadowfile.withLock(`${file}.lock`, stop, { ...lock, kind: 'lease' }),
  updateText: (file) => shadowfile.updateText(file, stop, { lock, default: '' }),
  updateTextSync: (file) => shadowfile.updateTextSync(file, stop, { lock, default: '' }),
  updateJson: (file) => shadowfile.updateJson(file, stop, { lock, default: {} }),
  updateJsonSync: (file) => shadowfile.updateJsonSync(file, stop, { lock, default: {} }),
  rewriteLines: (file) => shadowfile.rewriteLines(file, stop, { lock }),
  rewrite: (file) => shadowfile.rewrite(file, stop, { lock }),
  writeFile: (file) => shadowfile.writeFile(file, noData, { lock }),
  writeFileSync: (file) => shadowfile.writeFileSync(file, noData, { lock }),
  withShadowFile: (file) => shadowfile.withShadowFile(file, stop, { lock }),
  withShadowFiles: (file) => shadowfile.withShadowFiles([file, `${file}2`], stop, { lock }),
  withTransaction: (file) => shadowfile.withTransaction([file], stop, { lock }),
  sweep: (file) => shadowfile.sweep(path.dirname(file)),
}

export async function recoverBy(kind, file) {
  try {
    await RECOVERERS[kind](file)
  } catch (error) {
    const isMissing = error.code === 'ENOENT' && error.path === file && kind.startsWith('rewrite')
    if (!isMissing && !['STOP', 'EJSONPARSE'].includes(error.code)) throw error
  }
}

const isTarget = (file) => NAMES.some((name) => file.endsWith(`/${name}`))
const movesTarget = (call, args) => call === 'rename' && args.slice(0, 2).some(isTarget)

/** Fails the last of the three renames, so that the first two are undone. */
function refuseLastRename() {
  const isLast = nth(2, movesTarget)
  return (...call) => isLast(...call) && 'ENOSPC'
}

/** Where a crash can come: the call that is not made, and the files that recovery must give. */
export const MOMENTS = {
  'before the commit': {
    files: OLD,
    at:
      () =>
      (call, [, to]) =>
        call === 'rename' && to.includes('.commit.'),
  },
  'after the commit': { files: NEW, at: () => nth(0, movesTarget) },
  'between the renames': { files: NEW, at: () => nth(1, movesTarget) },
  'after the renames': {
    files: NEW,
    at:
      () =>
      (call, [file]) =>
        /rename|unlink/.test(call) && file.includes('.commit.'),
  },
  'while turning back': { files: OLD, at: () => nth(3, movesTarget), fault: refuseLastRename },
}

// The rest runs in a child process.

let hooks

/** Gives how `work` ended under these hooks, of which the first to give an error code fails the call. */
async function under(newHooks, work) {
  if (!hooks) intercept((...call) => hooks.map((hook) => hook?.(...call)).find(Boolean))
  hooks = newHooks

  try {
    await work()
    return { code: 'done' }
  } catch ({ code, committed, message }) {
    return { code, committed, message }
  } finally {
    hooks = []
  }
}

/** Leaves a transaction cut off in `dir`. */
export async function crash(dir, moment, options) {
  const { at, fault } = MOMENTS[moment]

  prepare(dir)
  const { code } = await under([cutOffAt(at()), fault?.()], () => transfer(dir, options))
  if (code === 'done') throw new Error(`There was no crash ${moment}`)
  disownLocks(dir)
}

/** Gives the locks to a dead process, or this one would try again to release them. Linux has no PID above 2^22. */
export function disownLocks(dir) {
  for (const name of litterIn(dir).filter((each) => /\.(lock|guard\.shadow)$/.test(each))) {
    if (!fs.statSync(`${dir}/${name}`).isFile()) continue

    const record = fs.readFileSync(`${dir}/${name}`, 'utf8')
    fs.writeFileSync(`${dir}/${name}`, record.replace(/^\d+|(?<="pid":)\d+/g, 5_000_000))
  }
}

/**
 * Does a piece of work again and again, each time in a new directory, and strikes at the next of its calls.
 * The work is the transaction, or with `moment` the recovery from a crash at that moment.
 */
export async function* strikeEachCall(root, { strike, onlyChanges, failing, moment, kind, name, build }) {
  for (let n = 0; ; n++) {
    const dir = `${root}/${n}`
    let struck
    const isNext = nth(n, onlyChanges ? isChange : undefined)
    const picks = (call, args) => {
      if (!isNext(call, args)) return false
      struck = `${call} ${args.filter((arg) => typeof arg === 'string').join(' ')}`
      return true
    }

    if (moment) await crash(dir, moment)
    else prepare(dir)

    const work = moment ? () => recoverBy(kind, `${dir}/${name}`) : () => transfer(dir, undefined, build)
    const ending = await under([strike(picks, dir), failing && refuseLastRename()].filter(Boolean), work)
    if (!struck) return
    yield { dir, struck, ...ending }
  }
}
