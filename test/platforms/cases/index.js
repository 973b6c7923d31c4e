// Every rig runs `conformance`, which covers the public API and the command. The rest are for some rigs.
import { command } from './command.js'
import { dropIns } from './drop-ins.js'
import { editing } from './editing.js'
import { locking } from './locking.js'
import { lowerLayer } from './lower-layer.js'
import { distinctCase, foldedCase, symlinks } from './names.js'
import { oneTick } from './one-tick.js'
import { modes, readOnly } from './permissions.js'
import { atomicRename, reading } from './reading.js'
import { remembered } from './remembered.js'
import { transactions } from './transactions.js'
import { twoClients } from './two-clients.js'
import { windows } from './windows.js'
import { windowsCommand } from './windows-command.js'
import { writing } from './writing.js'

export const SUITES = {
  conformance: { ...writing, ...editing, ...reading, ...locking, ...transactions, ...dropIns, ...command },
  atomicRename,
  distinctCase,
  foldedCase,
  lowerLayer,
  modes,
  oneTick,
  readOnly,
  remembered,
  symlinks,
  twoClients,
  windows: { ...windows, ...windowsCommand },
}

/**
 * here.js runs a suite where the ability of the same name is present (see inside/abilities.js).
 * These are the titles of the cases that need a further ability.
 */
export const NEEDS = {
  fsync: /durabl|changes? nothing succeeds|or change nothing|^shadowfile (write|edit)|--force/,
  longNames: /^long names/,
  directoryTimes: /^a lease/,
}
