import fs from 'node:fs'

/** How many descriptors are open on the filesystem of `dir`. Node's own threads open others now and then, in /proc. */
export function descriptors(dir) {
  const { dev } = fs.statSync(dir)
  return fs.readdirSync('/dev/fd').filter((fd) => {
    try {
      return fs.fstatSync(Number(fd)).dev === dev
    } catch {
      return false
    }
  }).length
}
