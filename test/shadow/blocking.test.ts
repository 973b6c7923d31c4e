// Which calls of an async function block the event loop.
import fs from 'node:fs'
import { expect, test } from 'vitest'
import { lstat } from '../../src/sys/fs.js'
import { runAsync, withBlocking } from '../../src/sys/task.js'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const EXT4 = 0xef53
const FUSE = 0x65735546

/** Lists the calls of one write, on a filesystem that says it is of `type`. */
async function callsOfWrite({ sf, fs }, file, type, options, isEdit = false) {
  const calls = { pool: [], blocking: [] }
  fs.statfs = (_, done) => setImmediate(done, null, { type })
  await sf.writeFile(file, 'loads what is loaded on first use', options)

  const record = (list, owner, key, name) => {
    const real = owner[key]
    owner[key] = (...args) => {
      list.push(name)
      return real(...args)
    }
  }
  for (const name of ['lstat', 'fstat', 'open', 'close', 'read', 'write', 'fchmod', 'fsync', 'rename']) {
    record(calls.pool, fs, name, name)
    record(calls.blocking, fs, `${name}Sync`, name)
  }
  record(calls.pool, fs.realpath, 'native', 'realpath')

  await (isEdit ? sf.updateText(file, () => 'new', options) : sf.writeFile(file, 'new', options))
  return structuredClone(calls)
}

test('on a local filesystem, only the lookup, the create, the data, the fsyncs and the rename use the pool', async (context) => {
  needs(context, 'Linux')

  const { pool } = await run(callsOfWrite, [sandbox({ f: 'old' }).file, EXT4, {}])

  expect(pool).toEqual(['realpath', 'open', 'write', 'fsync', 'rename', 'fsync'])
})

test('an update of a small file adds one read on the pool, and its lock adds nothing there', async (context) => {
  needs(context, 'Linux')

  const { pool } = await run(callsOfWrite, [sandbox({ f: 'old' }).file, EXT4, {}, true])

  expect(pool).toEqual(['realpath', 'open', 'read', 'write', 'fsync', 'rename', 'fsync'])
})

test.for([{}, { flag: 'a', detectConflict: true, backup: '.bak' }, { replace: 'overwrite' }])(
  'with %j, no data, fsync or rename blocks on a local filesystem, and nothing on another',
  async (options) => {
    const { file } = sandbox({ f: 'old' })

    const local = await run(callsOfWrite, [file, EXT4, options])
    const other = await run(callsOfWrite, [file, FUSE, options])

    expect(local.blocking.filter((name) => /read|write|fsync|rename/.test(name))).toEqual([])
    expect(other.blocking).toEqual([])
  },
)

/** Gives, for each of several locks in a row, whether its directory was looked up on the pool. */
async function lookupsOfLocks({ sf, fs }, path, type) {
  const { native } = fs.realpath
  const onPool = []
  fs.statfs = (_, done) => setImmediate(done, null, { type })
  fs.realpath.native = (...args) => {
    onPool[onPool.length - 1] = true
    native(...args)
  }

  while (onPool.length < 20) {
    onPool.push(false)
    await sf.withLock(path, () => {})
  }
  return onPool
}

test("a lock's directory is looked up on the pool at first, and later only if it is a symlink or not local", async (context) => {
  needs(context, 'Linux')
  const { at } = sandbox({ 'real/f': '' })
  fs.symlinkSync('real', at('link'))

  const [first, ...later] = await run(lookupsOfLocks, [at('real/lock'), EXT4])
  expect(first).toBe(true)
  expect(later).toContain(false)

  expect(await run(lookupsOfLocks, [at('link/lock'), EXT4])).not.toContain(false)
  expect(await run(lookupsOfLocks, [at('real/lock'), FUSE])).not.toContain(false)
})

test('a loop of tasks that are all small calls lets a timer through', async () => {
  const { file } = sandbox({ f: '' })
  let hasFired = false
  setTimeout(() => {
    hasFired = true
  })

  for (let round = 0; round < 100_000 && !hasFired; round++)
    await runAsync(withBlocking('metadata', lstat(file)))

  expect(hasFired).toBe(true)
})

test.for(['locks', 'locked writes', 'nested locks'])(
  'a loop of awaited %s lets timers and signals through',
  async (kind) => {
    async function main({ sf }, file, kind) {
      const write = () => kind === 'locked writes' && sf.writeFile(file, 'x', { durability: 'none' })
      const cycle = () => sf.withLock(`${file}.lock`, write)
      const heard = []

      async function loop() {
        // Fewer rounds than fit in the second after which a lock uses the pool again.
        for (let round = 0; round < 1000 && heard.length < 2; round++) await cycle()
      }

      await cycle()
      process.once('SIGUSR2', () => heard.push('signal'))
      setTimeout(() => {
        heard.push('timer')
        process.kill(process.pid, 'SIGUSR2')
      }, 5)

      await (kind === 'nested locks' ? sf.withLock(`${file}.lock`, loop) : loop())
      return [...heard]
    }

    expect(await run(main, [sandbox().file, kind])).toEqual(['timer', 'signal'])
  },
)
