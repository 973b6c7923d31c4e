// The fewest calls that do the job, with no thought for symlinks, metadata, errors or exit.
import fs from 'node:fs'
import path from 'node:path'
import { promisify } from 'node:util'

const [open, write, fsync, close, rename] = [fs.open, fs.write, fs.fsync, fs.close, fs.rename].map(promisify)
const [realpath, lstat, fstat, link, unlink, read] = [
  fs.realpath.native,
  fs.lstat,
  fs.fstat,
  fs.link,
  fs.unlink,
  fs.read,
].map(promisify)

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

const lookFor = (file) => new Promise((resolve) => fs.lstat(file, resolve))

/** The calls that shadowfile makes for a free lock, with none of its code between them. */
export async function lockAndRelease(file) {
  const record = Buffer.alloc(280)
  await realpath(path.dirname(file))

  const fd = await open(`${file}.tmp`, 'wx+')
  await Promise.all([fstat(fd), write(fd, record)])
  await link(`${file}.tmp`, file)
  await Promise.all([unlink(`${file}.tmp`), lookFor(`${file}.guard`)])
  await lstat(file)
  await lookFor(`${file}.pointer`)

  await Promise.all([lstat(file), read(fd, record, 0, record.length, 0)])
  await Promise.all([unlink(file), close(fd)])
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
