import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { onTestFinished } from 'vitest'

export const ROOT = path.resolve(import.meta.dirname, '../..')
/** Multiplies the rounds of the random tests. */
export const SOAK = Number(process.env.SOAK ?? 1)
export const SEED = Number(process.env.SEED ?? 1)

/** A new directory with `files` in it, removed after the test. */
export function sandbox(files = {}) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'shadowfile-')))
  fs.chmodSync(dir, 0o755)
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }))
  const at = (name) => path.join(dir, name)
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(at(name)), { recursive: true })
    fs.writeFileSync(at(name), content)
  }
  const list = () => fs.readdirSync(dir).sort()
  const read = (name) => fs.readFileSync(at(name), 'utf8')
  const contents = () =>
    Object.fromEntries(list().map((name) => [name, fs.lstatSync(at(name)).isFile() ? read(name) : null]))
  return { dir, at, list, read, contents, file: at('f') }
}

export const modeOf = (file) => fs.statSync(file).mode & 0o7777

/** The error with which `work` fails, whether it throws or rejects. */
export async function failure(work) {
  try {
    await (typeof work === 'function' ? work() : work)
  } catch (error) {
    return error
  }
  throw new Error('It did not fail')
}
