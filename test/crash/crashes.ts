import { expect } from 'vitest'
import { start } from '../support/child.js'

/** Leaves a transfer cut off for each `[dir, moment, options]`, by a process that is then dead. */
export async function leaveCrashes(...plans) {
  async function main({ require }, plans) {
    for (const plan of plans) await require('../crash/transfer.js').crash(...plan)
    process.kill(process.pid, 'SIGKILL')
  }

  const child = start(main, [plans])
  expect([await child.exited, await child.stderr()]).toEqual(['SIGKILL', ''])
}

/**
 * Leaves a transfer of private files cut off at each call that changes the disk, and gives the directories.
 * With `entry`, the transfers are made by that build of the package.
 */
export async function crashAtEachCall(root, { entry, failing } = {}) {
  async function main({ require, say }, root, entry, failing) {
    const { cutOffAt } = require('../crash/steps.js')
    const { disownLocks, strikeEachCall } = require('../crash/transfer.js')
    const plan = { strike: cutOffAt, onlyChanges: true, failing, build: entry ? require(entry) : undefined }
    process.umask(0o077)

    for await (const { dir, struck } of strikeEachCall(root, plan)) {
      disownLocks(dir)
      // Other tests cover the taking and releasing of locks.
      if (!/\.lock\b|^write|^fchmod/.test(struck)) say(dir)
    }
    process.kill(process.pid, 'SIGKILL')
  }

  const child = start(main, [root, entry, failing])
  const dirs = await child.rest()
  expect([await child.exited, await child.stderr(), dirs.length > 20]).toEqual(['SIGKILL', '', true])
  return dirs
}
