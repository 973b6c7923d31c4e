// The fewest calls that do the job, with no thought for symlinks, metadata, errors or exit.
import fs from 'node:fs'
import path from 'node:path'
import { promisify } from 'node:util'

const [open, write, fsync, close, rename] = [fs.open, fs.write, fs.fsync, fs.close, fs.rename].map(promisify)
const realpath = promisify(fs.realpath.native)

/** The calls that shadowfile makes for durability 'file', with none of its code between them. */
export async function replaceWithLookups(listAttributesSync, file, data) {
  await realpath(file)
  fs.lstatSync(file)
  listAttributesSync(file)

  const fd = await open(`${file}.tmp`, 'wx')
  fs.fstatSync(fd)
  listAttributesSync(`${file}.tmp`)
  await write(fd, data)
  await fsync(fd)
  fs.closeSync(fd)
  await rename(`${file}.tmp`, file)
}

export async function replace(file, data, durability) {
  const fd = await open(`${file}.tmp`, 'wx')
  await write(fd, data)
  await fsync(fd)
  await close(fd)
  await rename(`${file}.tmp`, file)
  if (durability === 'full') await syncDirectory(path.dirname(file))
}

export async function syncDirectory(dir) {
  const fd = await open(dir, 'r')
  await fsync(fd)
  await close(fd)
}

export function replaceSync(file, data, durability) {
  const fd = fs.openSync(`${file}.tmp`, 'wx')
  fs.writeSync(fd, data)
  if (durability !== 'none') fs.fsyncSync(fd)
  fs.closeSync(fd)
  fs.renameSync(`${file}.tmp`, file)
  if (durability !== 'full') return
  const directory = fs.openSync(path.dirname(file), 'r')
  fs.fsyncSync(directory)
  fs.closeSync(directory)
}

export function lockAndReleaseSync(file) {
  const fd = fs.openSync(file, 'wx')
  fs.writeSync(fd, `${process.pid}\n`)
  fs.closeSync(fd)
  fs.unlinkSync(file)
}
