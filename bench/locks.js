import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { lockAndReleaseSync } from './floor.js'

const inTurn = (name, cycle) => async () => {
  const module = await import(name)
  return async ({ file, count }) => {
    for (let i = 0; i < count; i++) await cycle(module, file)
  }
}
const inTurnSync = (name, cycle) => async () => {
  const module = await import(name)
  return ({ file, count }) => {
    for (let i = 0; i < count; i++) cycle(module, file)
  }
}

/** The clock starts when all the processes have loaded their packages. */
const contending =
  (who) =>
  async () =>
  async ({ file, together }) => {
    const children = Array.from({ length: 8 }, () =>
      fork(new URL('counter.js', import.meta.url), [who, file, together ? 'together' : 'apart']),
    )
    const hear = () => Promise.all(children.map(async (child) => (await once(child, 'message'))[0]))
    await hear()
    const start = performance.now()
    for (const child of children) child.send('go')
    const waits = await hear()
    const ms = performance.now() - start
    await Promise.all(children.map((child) => once(child, 'exit', child.disconnect())))
    return { ms, worst: { 'ms longest wait': Math.max(...waits) } }
  }

export const scenarios = {
  lock: {
    title: 'free lock, take and release',
    unit: 'µs',
    bothWays: true,
    inChart: true,
    count: 500,
    rounds: 21,
    warmUps: 3,
    check: ({ dir }) => assert.deepEqual(fs.readdirSync(dir), []),
    contenders: {
      shadowfile: inTurn('shadowfile', async (sf, file) => (await sf.acquireLock(`${file}.lock`)).release()),
      'proper-lockfile': inTurn('proper-lockfile', async ({ lock }, file) =>
        (await lock(file, { realpath: false }))(),
      ),
      'shadowfile, blocking': inTurnSync('shadowfile', (sf, file) =>
        sf.acquireLockSync(`${file}.lock`).release(),
      ),
      'proper-lockfile, blocking': inTurnSync('proper-lockfile', ({ lockSync }, file) =>
        lockSync(file, { realpath: false })(),
      ),
      'floor, blocking': inTurnSync('node:fs', (_, file) => lockAndReleaseSync(file)),
    },
    comparisons: [
      ['shadowfile', 'proper-lockfile'],
      ['shadowfile, blocking', 'proper-lockfile, blocking'],
    ],
  },
  contended: {
    title: '8 processes x 100 locked updates',
    unit: 'ms',
    bothWays: true,
    inChart: true,
    rounds: 5,
    warmUps: 0,
    prepare: ({ file }) => fs.writeFileSync(file, '{"count":0}'),
    check: ({ file }) => assert.equal(fs.readFileSync(file, 'utf8'), '{"count":800}'),
    contenders: {
      shadowfile: contending('ours'),
      'shadowfile, blocking': contending('blocking'),
      'proper-lockfile + write-file-atomic': contending('theirs'),
    },
    comparisons: ['shadowfile', 'shadowfile, blocking'].map((ours) => [
      ours,
      'proper-lockfile + write-file-atomic',
    ]),
  },
}
