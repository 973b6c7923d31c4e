import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import * as sf from 'shadowfile'
import { other } from '../inside/other.js'
import { given, list } from '../inside/tools.js'
import { twins } from './twins.js'

/** Runs `body` with a function that gives the next line of `name`. */
async function following(name, body) {
  const stop = new AbortController()
  const lines = sf.followLines(name, { signal: stop.signal })
  try {
    await body(async () => (await lines.next()).value)
  } finally {
    stop.abort()
    await lines.return()
  }
}

const append = (text) => other(({ fs }, text) => fs.appendFileSync('log', text), text)

const version = (n) => String(n % 10).repeat(10_000)

async function readWhileReplaced(options) {
  given({ f: version(0) })
  let writing = true

  const writer = other(async ({ sf }) => {
    for (let n = 1; n < 20; n++) await sf.writeFile('f', String(n % 10).repeat(10_000))
  }).finally(() => {
    writing = false
  })

  async function reader() {
    while (writing) {
      const text = await sf.readText('f', options)
      assert.ok(text !== '' && text === version(text[0]), 'a torn version')
      // Where readers block a rename, one that never rests would starve the writer.
      await sleep(10)
    }
  }

  await Promise.all([writer, reader()])
}

/** Not for SMB or libfuse, which take an open file's name away before they rename onto it. */
export const atomicRename = {
  'a reader never finds the file missing while another process replaces it': () => readWhileReplaced(),
}

export const reading = {
  ...twins('readJson and readText read what the editors keep', async ({ readJson, readText }) => {
    given({ f: '\ufeff{ "n": 1 } // note' })

    assert.deepEqual(await readJson('f'), { n: 1 })
    assert.equal(await readText('f'), '{ "n": 1 } // note')
    assert.deepEqual(await readJson('missing', { default: [] }), [])
    await assert.rejects(readText('missing'), { code: 'ENOENT' })
    await assert.rejects(readText('.'), { code: 'EISDIR' })
    assert.deepEqual(list(), ['f'])
  }),

  'a reader sees only whole versions while another process replaces the file': () =>
    readWhileReplaced({ default: version(0) }),

  "followLines waits for a file, and yields another process's whole lines": () =>
    following('log', async (next) => {
      const first = next()
      await append('one\ntw')
      assert.equal(await first, 'one')

      await append('o\n')
      assert.equal(await next(), 'two')
    }),

  "followLines goes on through another process's shadowed appends": () =>
    following('log', async (next) => {
      for (const line of ['one', 'two', 'three']) {
        await other(({ sf }, line) => sf.writeFile('log', `${line}\n`, { flag: 'a' }), line)
        assert.equal(await next(), line)
      }
    }),

  'followLines does not stand in the way of a shadowed append in its own process': () =>
    following('log', async (next) => {
      for (const line of ['one', 'two', 'three']) {
        await sf.writeFile('log', `${line}\n`, { flag: 'a' })
        assert.equal(await next(), line)
      }
    }),

  'followLines follows a rotation and a truncation': () =>
    following('log', async (next) => {
      await append('before the rotation\n')
      assert.equal(await next(), 'before the rotation')

      await other(({ fs }) => fs.renameSync('log', 'log.1'))
      await append('after the rotation\n')
      assert.equal(await next(), 'after the rotation')

      await other(({ fs }) => fs.writeFileSync('log', 'anew\n'))
      assert.equal(await next(), 'anew')
    }),

  'followLines resumes from a cursor through a rename and a copy': async () => {
    await append('one\n')
    const first = sf.followLines('log')
    await first.next()
    await first.return()

    await other(({ fs }) => {
      fs.appendFileSync('log', 'two\n')
      fs.renameSync('log', 'log.2')
      fs.writeFileSync('log', 'three\n')
      fs.writeFileSync('log.1', fs.readFileSync('log'))
      fs.writeFileSync('log', 'four\n')
    })

    const seen = []
    for await (const line of sf.followLines('log', { from: first.cursor, onGap: () => seen.push('gap') })) {
      seen.push(line)
      if (line === 'four') break
    }
    assert.deepEqual(seen, ['two', 'three', 'four'])
  },
}
