import { spawnSync } from 'node:child_process'

const works = (program, ...args) => spawnSync(program, args).status === 0
const CHECKS = {
  root: () => process.getuid?.() === 0,
  Linux: () => process.platform === 'linux',
  namespaces: () => works('unshare', '-mpuf', '--mount-proc', 'true'),
  'loop devices': () => works('losetup', '-f'),
}
const known = new Map()

/** Skips the test on a machine without these abilities or programs. In CI it fails instead. */
export function needs({ skip }, ...names) {
  for (const name of names) {
    if (!known.has(name)) known.set(name, CHECKS[name]?.() ?? works('which', name))
    if (known.get(name)) continue
    if (process.env.CI) throw new Error(`CI must run this test, which needs ${name}`)
    skip(`needs ${name}`)
  }
}
