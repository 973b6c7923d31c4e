import assert from 'node:assert/strict'
import fs from 'node:fs'
import * as sf from 'shadowfile'
import { endOther, other } from '../inside/other.js'
import { given, list, read } from '../inside/tools.js'
import { otherHolds, otherReleases, STALE } from './locking.js'
import { twins } from './twins.js'

/** libuv's flag for an open that shares nothing, as a spreadsheet program's does. */
const UNSHARED = 0x10000000

const otherOpens = (name, flags = 'r') =>
  other(
    ({ fs, kept }, name, flags) => {
      kept.fd = fs.openSync(name, flags)
    },
    name,
    flags,
  )
const otherCloses = (delay = 0) =>
  other(({ fs, kept }, delay) => void setTimeout(fs.closeSync, delay, kept.fd), delay)

export const windows = {
  ...twins('a target that is open for a moment is waited for', async ({ writeFile }) => {
    given({ f: 'old' })

    for (const flags of ['r', UNSHARED]) {
      await otherOpens('f', flags)
      await otherCloses(500)
      await writeFile('f', `after ${flags}`)
      assert.equal(read('f'), `after ${flags}`)
    }
  }),

  ...twins(
    'edits, appends, backups and overwrites wait for an unshared file',
    async ({ writeFile, updateJson }) => {
      given({ f: '{"n":0}' })

      for (const [call, expected] of [
        [() => updateJson('f', (value) => void value.n++), '{"n":1}'],
        [() => writeFile('f', ' ', { flag: 'a' }), '{"n":1} '],
        [() => writeFile('f', '{"m"', { flag: 'r+' }), '{"m":1} '],
        [() => writeFile('f', 'backed up', { backup: '.bak' }), 'backed up'],
        [() => writeFile('f', 'in place', { replace: 'overwrite' }), 'in place'],
      ]) {
        await otherOpens('f', UNSHARED)
        await otherCloses(300)
        await call()
        assert.equal(read('f'), expected)
      }
      assert.deepEqual([read('f.bak'), list()], ['{"m":1} ', ['f', 'f.bak']])
    },
  ),

  'line edits, streams and transactions wait for an unshared file': async () => {
    given({ f: 'a\n', g: '' })
    const append = (text) => `${text}c`

    for (const [call, expected] of [
      [() => sf.rewriteLines('f', () => 'b'), 'b\n'],
      [
        () =>
          sf.withTransaction(['f', 'g'], (tx) =>
            Promise.all(['f', 'g'].map((name) => tx.updateText(name, append))),
          ),
        'b\nc',
      ],
      [() => sf.fileOrName(['a'], (output) => void output.write('d'))('f'), 'b\ncd'],
      [() => sf.fileOrName(['r'], (input) => input.toArray())('f'), 'b\ncd'],
    ]) {
      await otherOpens('f', UNSHARED)
      await otherCloses(300)
      await call()
      assert.equal(read('f'), expected)
    }
  },

  ...twins(
    'a target that stays open is named as the cause, and the older backup stays',
    async ({ writeFile }) => {
      given({ f: 'current', 'f.bak': 'older' })
      await otherOpens('f')

      const error = await writeFile('f', 'new', { backup: '.bak' }).then(assert.fail, (error) => error)
      await endOther()

      assert.match(error.message, /\bopen\b/)
      assert.doesNotMatch(error.message, /immutable|sticky/)
      assert.deepEqual([error.committed, read('f'), read('f.bak')], [undefined, 'current', 'older'])
    },
  ),

  'withShadowFiles puts back the first file when the second stays open': async () => {
    given({ a: 'old', b: 'old' })
    await otherOpens('b')

    await assert.rejects(
      sf.withShadowFiles(['a', 'b'], (files) => Promise.all(files.map((file) => file.write('new')))),
    )
    await endOther()

    assert.deepEqual([read('a'), read('b'), list()], ['old', 'old', ['a', 'b']])
  },

  'a lock can be released and taken again while a scanner has its file open': async () => {
    const first = await sf.acquireLock('a.lock')
    await otherOpens('a.lock')
    await otherCloses(500)
    await first.release()

    assert.equal(await sf.withLock('a.lock', () => 'taken'), 'taken')
  },

  ...twins('a dead holder whose PID is in use again does not keep the lock', async ({ withLock }) => {
    const dead = await otherHolds('a.lock')
    await endOther()
    const alive = await other(() => process.pid)
    given({ 'a.lock': read('a.lock').replace(/^\d+/, alive).replace(`"pid":${dead}`, `"pid":${alive}`) })

    assert.equal(await withLock('a.lock', (lock) => lock.recoveredFrom.pid, { timeout: 5 * STALE }), alive)
  }),

  'a live holder whose event loop is blocked keeps the lock': async () => {
    await otherHolds('a.lock')
    const blocked = other(({ fs }) => {
      while (!fs.existsSync('go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50)
    })

    await assert.rejects(sf.acquireLock('a.lock', { timeout: 2 * STALE }), { code: 'ELOCKED' })

    given({ go: '' })
    await blocked
    await otherReleases()
  },

  'backslashes, drive letters and long-path prefixes name one file': async () => {
    const absolute = `${process.cwd()}\\f`
    const spellings = [
      '.\\f',
      absolute,
      absolute.toLowerCase(),
      absolute.replaceAll('\\', '/'),
      `\\\\?\\${absolute}`,
    ]

    await Promise.all(spellings.map((path) => sf.writeFile(path, 'x', { flag: 'a', lock: true })))

    assert.deepEqual([fs.readdirSync('.'), read('f')], [['f'], 'xxxxx'])
  },

  ...Object.fromEntries(
    ['SIGHUP', 'SIGBREAK', 'SIGINT'].map((signal) => [
      `${signal} removes shadows and locks, and ends the process`,
      async () => {
        // Only a console can raise these, so its event is played to the listeners.
        const raised = other(async ({ sf, require }, signal) => {
          const file = await sf.ShadowFile.open('f', { lock: true })
          await file.write(file.shadowPath)
          await new Promise(setImmediate)
          process.emit(signal, signal, require('node:os').constants.signals[signal])
          await new Promise((resolve) => setTimeout(resolve, 5000))
        }, signal)

        await assert.rejects(raised, /ended/)
        assert.deepEqual(list(), [])
      },
    ]),
  ),
}
