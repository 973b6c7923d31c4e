import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { getAttributeSync, setAttributeSync } from '@napi-rs/xattr'
import fc from 'fast-check'
import * as sf from 'shadowfile'
import { describe, expect, test, vi } from 'vitest'
import { run } from '../support/child.js'
import { failure, modeOf, SEED, SOAK, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const { withTransaction } = sf

/** `transact` names the files a, b and c. */
function given(files = { a: 'old', b: 'old' }) {
  const box = sandbox(files)
  const [a, b, c] = ['a', 'b', 'c'].map(box.at)
  return { ...box, a, b, c, transact: (work, options) => withTransaction([a, b, c], work, options) }
}
const OLD = { a: 'old', b: 'old' }

describe('the calls', () => {
  test("each sees the earlier ones' work, and nobody else does before the commit", async () => {
    const { a, b, c, transact, read, contents } = given({ a: 'x\r\n', b: '{ "n": 1 } // count', c: 'old' })

    const value = await transact(async (tx) => {
      await tx.writeFile(a, 'y\r\n', { flag: 'a' })
      await tx.rewriteLines(a, (line, index) => `${index}${line}`)
      await tx.updateText(a, (text) => text.toUpperCase())
      await tx.updateJson(b, (json) => void json.n++)
      await tx.remove(c)

      expect(['a', 'b', 'c'].map(read)).toEqual(['x\r\n', '{ "n": 1 } // count', 'old'])
      return [await tx.readText(a), await tx.readJson(b), await tx.readText(c, { default: 'gone' })]
    })

    expect(value).toEqual(['0X\r\n1Y\r\n', { n: 2 }, 'gone'])
    expect(contents()).toEqual({ a: '0X\r\n1Y\r\n', b: '{ "n": 2 } // count' })
  })

  test('any series of them does what the plain functions do, or nothing if one fails', async () => {
    const text = fc.constantFrom('', 'x', 'one\ntwo\n')
    const write = (api, flag, data) => (path) => api.writeFile(path, data, { flag })
    const CALLS = {
      ...Object.fromEntries(
        ['w', 'wx', 'a', 'r+'].map((flag) => [flag, (api, data) => write(api, flag, data)]),
      ),
      mode: (api, data) => (path) => api.writeFile(path, data, { mode: 0o600 }),
      skip: (api, data) => (path) => api.writeFile(path, data, { skipIfUnchanged: true }),
      update: (api, data) => (path) => api.updateText(path, (old) => old + data, { default: 'd' }),
      lines: (api, data) => (path) => api.rewriteLines(path, (line) => line + data.length),
      remove: (api) => (path) => api.remove(path),
    }
    const series = fc.array(fc.tuple(fc.constantFrom(...Object.keys(CALLS)), fc.constantFrom(...'abc'), text))
    const plain = { ...sf, remove: (path) => fs.rmSync(path, { force: true }) }
    const stateOf = ({ list, at, read }) => list().map((name) => [name, read(name), modeOf(at(name))])
    const codeOf = (work) => work.then(() => 'done').catch(({ code }) => code)
    const outcomes = new Set()

    const property = fc.asyncProperty(series, async (calls) => {
      const [model, real] = [given(), given()]
      for (const { a } of [model, real]) fs.chmodSync(a, 0o750)
      const before = stateOf(real)
      const play = async (api, { at }) => {
        for (const [kind, name, data] of calls) await CALLS[kind](api, data)(at(name))
      }

      const expected = await codeOf(play(plain, model))
      expect(await codeOf(real.transact((tx) => play(tx, real), { durability: 'none' }))).toBe(expected)
      expect(stateOf(real)).toEqual(expected === 'done' ? stateOf(model) : before)
      outcomes.add(expected)
    })

    await fc.assert(property, { seed: SEED, numRuns: 60 * SOAK })
    expect([...outcomes].sort()).toEqual(['EEXIST', 'ENOENT', 'done'])
  })

  test('writeFile takes streams, iterables and an encoding', async () => {
    const { a, b, c, transact, contents } = given()

    await transact(async (tx) => {
      await tx.writeFile(a, Readable.from(['x', 'y']))
      await tx.writeFile(b, ['x', Buffer.from('z')])
      await tx.writeFile(c, '6869', 'hex')
    })

    expect(contents()).toEqual({ a: 'xy', b: 'xz', c: 'hi' })
  })

  test('a file is known under any name that leads to it, and a symlink stays one', async () => {
    const { a, b, at, dir, read } = given()
    fs.symlinkSync('a', at('link'))

    await withTransaction([at('link'), pathToFileURL(b)], async (tx) => {
      await tx.writeFile(a, '1')
      await tx.writeFile(at('link'), '2', { flag: 'a' })
      await tx.writeFile(`${dir}/./b`, await tx.readText(pathToFileURL(a)))
    })

    expect([read('a'), read('b'), fs.readlinkSync(at('link'))]).toEqual(['12', '12', 'a'])
  })

  test('files that are not touched, only read, or given the same text keep their inode and times', async () => {
    const { a, b, c, at, list } = given({ a: '1', b: '2', c: '3', d: '4' })
    const facts = () => [a, b, c].map((path) => fs.statSync(path)).map(({ ino, ctimeMs }) => [ino, ctimeMs])
    const before = facts()

    await withTransaction(['a', 'b', 'c', 'd', 'e', 'missing'].map(at), async (tx) => {
      await tx.updateText(c, (text) => text)
      await tx.writeFile(at('d'), await tx.readText(b))
      await tx.writeFile(at('e'), 'new')
    })

    expect([facts(), list()]).toEqual([before, ['a', 'b', 'c', 'd', 'e']])
  })

  test('the mode, owner, ACL and attributes last through several calls on one file', async (context) => {
    needs(context, 'root', 'setfacl')
    const { a, b, transact, read } = given()
    fs.chownSync(a, 12, 34)
    fs.chmodSync(a, 0o2750)
    execFileSync('setfacl', ['-m', 'u:56:r', a])
    setAttributeSync(a, 'user.note', 'kept')
    const access = () => execFileSync('getfacl', ['-np', a], { encoding: 'utf8' })
    const before = access()

    await transact(async (tx) => {
      await tx.writeFile(a, 'x')
      await tx.writeFile(a, 'y', { flag: 'a' })
      await tx.rewriteLines(a, (line) => `${line}z`)
      await tx.remove(b)
    })

    expect([read('a'), access(), String(getAttributeSync(a, 'user.note'))]).toEqual(['xyz', before, 'kept'])
  })

  test('a read-only file needs force, once', async (context) => {
    needs(context, 'root')
    const { dir, a, contents } = given()
    for (const path of [dir, a]) fs.chownSync(path, 65534, 65534)
    fs.chmodSync(a, 0o444)

    const outcomes = await run(
      async ({ sf, attempt, becomeNobody }, a) => {
        await becomeNobody()
        const codeOf = async (work) => (await attempt(() => sf.withTransaction([a], work))).code ?? 'done'
        return [
          await codeOf((tx) => tx.writeFile(a, 'new')),
          await codeOf((tx) => tx.remove(a)),
          await codeOf((tx) => tx.remove(a, { force: true }).then(() => tx.writeFile(a, 'new'))),
        ]
      },
      [a],
    )

    expect([outcomes, contents().a]).toEqual([['EACCES', 'EACCES', 'done'], 'new'])
  })

  test('a transaction that only reads writes no journal and makes no fsync', async () => {
    const { a, b, contents } = given()

    const outcome = await run(
      async ({ sf, intercept }, paths) => {
        const calls = []
        intercept((name) => /fsync|rename|mkdir/.test(name) && calls.push(name))
        return [
          await sf.withTransaction(paths, (tx) => Promise.all(paths.map((path) => tx.readText(path)))),
          calls,
        ]
      },
      [[a, b]],
    )

    expect([outcome, contents()]).toEqual([[['old', 'old'], []], OLD])
  })
})

describe('the options', () => {
  const change =
    ({ a, b, c }) =>
    (tx) =>
      Promise.all([tx.writeFile(a, 'new'), tx.remove(b), tx.writeFile(c, 'new')])

  test.each(['full', 'file', 'none'])(
    'onCommit is told of each written file, with durability %s',
    async (durability) => {
      const box = given()
      const seen = []
      const onCommit = async ({ path, durable }) => seen.push([path, durable, await sf.readText(box.c)])

      await box.transact(change(box), { durability, onCommit })

      expect(seen).toEqual([box.a, box.c].map((path) => [path, durability === 'full', 'new']))
      expect(box.contents()).toEqual({ a: 'new', c: 'new' })
    },
  )

  test('onCommit may lock the files again, and its error says that they have changed', async () => {
    const box = given()
    const onCommit = ({ path }) =>
      sf.updateText(path, (text) => `${text}er`).then(() => Promise.reject(new Error('no')))

    expect(await failure(box.transact(change(box), { onCommit }))).toMatchObject({
      message: 'no',
      committed: true,
    })
    expect(box.contents()).toEqual({ a: 'newer', c: 'new' })
  })

  test('backup keeps what is replaced or removed', async () => {
    const box = given()
    await box.transact(change(box), { backup: '~' })
    expect(box.contents()).toEqual({ a: 'new', 'a~': 'old', 'b~': 'old', c: 'new' })
  })

  test("mkdir makes directories, and a call's mode overrides the transaction's", async () => {
    const paths = ['x/y/a', 'z/b'].map(sandbox().at)
    const work = (tx) =>
      Promise.all([tx.writeFile(paths[0], ''), tx.writeFile(paths[1], '', { mode: 0o640 })])

    expect(await failure(withTransaction(paths, work))).toMatchObject({ code: 'ENOENT' })
    await withTransaction(paths, work, { mkdir: true, mode: 0o600 })
    expect(paths.map(modeOf)).toEqual([0o600, 0o640])
  })

  test("one lock path serves all files, and leaves another program's FILE.lock alone", async () => {
    const box = given({ ...OLD, 'a.lock': 'GEM\n' })

    expect(await failure(box.transact(change(box)))).toMatchObject({ code: 'ENOTLOCK' })
    await box.transact(change(box), { lock: { path: box.at('all.pid') } })
    expect(box.contents()).toEqual({ a: 'new', 'a.lock': 'GEM\n', c: 'new' })
  })

  test('an abort ends a callback that hangs, and changes nothing', async () => {
    const { a, transact, contents } = given()
    const controller = new AbortController()
    const work = (tx) => tx.writeFile(a, 'new').then(() => new Promise(() => controller.abort()))

    expect(await failure(transact(work, { signal: controller.signal }))).toMatchObject({ name: 'AbortError' })
    expect(contents()).toEqual(OLD)
  })

  test("a call's own signal does not shield it from the transaction's", async () => {
    const { a, transact, contents } = given()
    const controller = new AbortController()
    const hang = () => new Promise(() => controller.abort())
    const work = (tx) => tx.updateText(a, hang, { signal: new AbortController().signal })

    expect(await failure(transact(work, { signal: controller.signal }))).toMatchObject({ name: 'AbortError' })
    expect(contents()).toEqual(OLD)
  })

  test.each([
    ['written', (tx, path) => tx.writeFile(path, 'new'), () => {}],
    ['removed', (tx, path) => tx.remove(path), () => {}],
    ['only read', (tx, path) => tx.readText(path), () => {}],
    ['read, and is then written', (tx, path) => tx.readText(path), (tx, path) => tx.writeFile(path, 'new')],
  ])('a change by someone else to a file that was %s is a conflict', async (_, first, second) => {
    const { a, b, transact, contents } = given()
    // For another user's file, the first write takes a new look.
    if (process.getuid() === 0) fs.chownSync(a, 12, 34)
    const work = async (tx) => {
      await first(tx, a)
      fs.appendFileSync(a, '!')
      await tx.writeFile(b, 'new')
      await second(tx, a)
    }

    expect(await failure(transact(work))).toMatchObject({ code: 'ECONFLICT', path: a })
    expect(contents()).toEqual({ a: 'old!', b: 'old' })

    await transact(work, { detectConflict: false })
    expect(contents().b).toBe('new')
  })

  test('reading one hard link and writing the other is no conflict', async () => {
    const { a, b, c, transact, contents } = given()
    fs.linkSync(a, c)

    await transact(async (tx) => Promise.all([tx.writeFile(a, `${await tx.readText(c)}er`), tx.remove(b)]))
    expect(contents()).toEqual({ a: 'older', c: 'old' })
  })
})

describe('a failure', () => {
  test('of the callback is thrown as it is, after the calls under way, and nothing changes', async () => {
    const { a, b, transact, contents } = given()
    const boom = new Error('boom')
    const work = (tx) => {
      tx.writeFile(a, 'new')
      tx.remove(b)
      throw boom
    }

    expect(await failure(transact(work))).toBe(boom)
    expect(contents()).toEqual(OLD)
  })

  test('of a change fails the transaction even if it is caught, and that of a read does not', async () => {
    const { a, c, transact, contents } = given()
    const writeDespite = (fails) => (tx) => fails(tx).catch(() => tx.writeFile(a, 'new'))

    expect(await failure(transact(writeDespite((tx) => tx.updateText(c, String))))).toMatchObject({
      code: 'ENOENT',
      path: c,
    })
    expect(contents()).toEqual(OLD)

    await transact(writeDespite((tx) => tx.readText(c)))
    expect(contents().a).toBe('new')
  })

  test('of a call names the file, and not its shadow', async () => {
    const { a, transact } = given()

    for (const call of [(tx) => tx.readJson(a), (tx) => tx.updateJson(a, () => {})]) {
      const error = await failure(transact((tx) => tx.writeFile(a, '{').then(() => call(tx))))
      expect([error.code, error.path, error.message]).toEqual([
        'EJSONPARSE',
        a,
        expect.not.stringContaining('.shadow'),
      ])
    }
  })

  test('to keep a lock changes nothing', async () => {
    const { a, b, transact, contents } = given()
    const work = (tx) =>
      Promise.all([tx.writeFile(a, 'new'), tx.remove(b)]).then(() => fs.rmSync(`${b}.lock`))

    const error = await failure(transact(work))
    expect([error.code, error.committed, contents()]).toEqual(['ECOMPROMISED', undefined, OLD])
  })

  test('to find a shadow at the commit does not remove its file', async () => {
    const { a, b, at, list, transact, contents } = given()
    const work = async (tx) => {
      await tx.writeFile(a, 'new')
      for (const name of list()) if (name.endsWith('.shadow')) fs.rmSync(at(name))
      await tx.writeFile(b, 'new')
    }

    expect([(await failure(transact(work))).code, contents()]).toEqual(['ENOENT', OLD])
  })
})

describe('calls that are not awaited', () => {
  test('run in call order, and are waited for', async () => {
    const { a, b, transact, contents } = given()

    await transact((tx) => {
      for (const digit of '12345') tx.writeFile(a, digit, { flag: 'a' })
      tx.remove(b)
      tx.writeFile(b, 'new', { flag: 'wx' })
    })

    expect(contents()).toEqual({ a: 'old12345', b: 'new' })
  })

  test('may go on to further calls, from deep in async functions', async () => {
    const { a, b, transact, contents } = given()
    const nested = async (depth, work) => await (depth > 0 ? nested(depth - 1, work) : work())

    await transact((tx) => void nested(50, () => tx.writeFile(a, 'new')).then(() => tx.writeFile(b, 'new')))
    expect(contents()).toEqual({ a: 'new', b: 'new' })
  })

  test.each([
    ['a change', (tx, { c }) => tx.updateText(c, String)],
    ['a read', (tx, { c }) => tx.readText(c)],
    ['a call with bad arguments', (tx, { b }) => tx.writeFile(b, null)],
  ])('stop the commit if %s fails, before the callback ends or after', async (_, call) => {
    const box = given()

    for (const pause of [() => {}, (tx) => tx.readText(box.c, { default: '' })]) {
      const work = async (tx) => {
        await tx.writeFile(box.a, 'new')
        call(tx, box)
        await pause(tx)
      }
      await failure(box.transact(work))
      expect(box.contents()).toEqual(OLD)
    }
  })
})

describe('misuse', () => {
  const METHODS = {
    readText: [],
    readJson: [],
    writeFile: ['x'],
    updateText: [String],
    updateJson: [String],
    rewriteLines: [String],
    remove: [],
  }

  test.each(Object.entries(METHODS))(
    '%s refuses a file that was not named, and a late call',
    async (name, args) => {
      const { a, b, contents } = given()

      const unnamed = await failure(withTransaction([a], (tx) => tx[name](b, ...args)))
      expect(unnamed).toMatchObject({ code: 'EINVAL', path: b, message: expect.stringContaining('named') })

      const tx = await withTransaction([a], (tx) => tx)
      expect(await failure(tx[name](a, ...args))).toMatchObject({ code: 'ECLOSED', path: a })
      expect(contents()).toEqual(OLD)
    },
  )

  test.each([
    ['paths that are no array', ({ a }, work) => withTransaction(a, work), 'an array'],
    ['no callback', ({ a }) => withTransaction([a]), 'function'],
    ['a file named twice', ({ a }, work) => withTransaction([a, a], work), 'twice'],
    ['a file and its lock', ({ a }, work) => withTransaction([a, `${a}.lock`], work), 'its own lock'],
    ['no lock', ({ transact }, work) => transact(work, { lock: false }), 'lock'],
    ['one flag for all files', ({ transact }, work) => transact(work, { flag: 'a' }), 'flag'],
  ])('%s is refused before the callback runs', async (_, call, words) => {
    const [box, work] = [given(), vi.fn()]

    await expect(call(box, work)).rejects.toThrow(words)
    expect([work.mock.calls, box.contents()]).toEqual([[], OLD])
  })

  test.each([
    { lock: true },
    { backup: '~' },
    { replace: 'overwrite' },
    { durability: 'none' },
    { flags: 'a' },
  ])('a call cannot have %o', async (options) => {
    const { a, transact, contents } = given()

    await expect(transact((tx) => tx.writeFile(a, 'x', options))).rejects.toThrow(Object.keys(options)[0])
    expect(contents()).toEqual(OLD)
  })

  test('a directory is neither removed nor replaced', async () => {
    const { a, transact, read } = given({ 'a/inside': 'old' })

    for (const call of [(tx) => tx.remove(a), (tx) => tx.writeFile(a, ''), (tx) => tx.readText(a)])
      expect(await failure(transact(call))).toMatchObject({ code: 'EISDIR' })
    expect(read('a/inside')).toBe('old')
  })

  // Without the check, each of these would wait for ever.
  const lock = { timeout: Infinity }
  test.each(
    Object.entries({
      updateText: (path) => sf.updateText(path, String, { lock }),
      updateTextSync: (path) => sf.updateTextSync(path, String, { lock }),
      updateJson: (path) => sf.updateJson(path, String, { lock }),
      updateJsonSync: (path) => sf.updateJsonSync(path, String, { lock }),
      rewriteLines: (path) => sf.rewriteLines(path, String, { lock }),
      writeFile: (path) => sf.writeFile(path, '', { lock }),
      writeFileSync: (path) => sf.writeFileSync(path, '', { lock }),
      'a write under another lock': (path) => sf.writeFile(path, '', { lock: { path: `${path}.pid` } }),
      withShadowFile: (path) => sf.withShadowFile(path, String, { lock }),
      withShadowFiles: (path) => sf.withShadowFiles([path, `${path}2`], String, { lock }),
      withLock: (path) => sf.withLock(`${path}.lock`, String, lock),
      withLockSync: (path) => sf.withLockSync(`${path}.lock`, String, lock),
      acquireLock: (path) => sf.acquireLock(`${path}.lock`, lock),
      withTransaction: (path) => withTransaction([path], String, { lock }),
    }),
  )('%s on one of the files, from inside, is EDEADLK', async (_, call) => {
    const { a, transact, contents } = given()

    const error = await failure(transact(() => call(a)))
    expect([error.code, error.message, contents()]).toEqual(['EDEADLK', expect.stringContaining('`tx`'), OLD])
  })

  test('a call on a file from inside its own edit goes ahead, as does one on another file', async () => {
    const { a, b, transact, contents } = given()
    const appending = (other) => (tx) => tx.updateText(a, async (text) => text + (await tx.readText(other)))

    await transact(appending(a))
    await transact(appending(b))
    expect(contents().a).toBe('oldoldold')
  })

  test('a change from inside an edit of the same file is a conflict if it is awaited, and comes next if not', async () => {
    const { a, transact, contents } = given()
    const append = (tx) => tx.writeFile(a, '2', { flag: 'a' })

    const awaiting = (tx) => tx.rewriteLines(a, (line) => append(tx).then(() => line))
    expect([(await failure(transact(awaiting))).code, contents()]).toEqual(['ECONFLICT', OLD])

    await transact((tx) => tx.updateText(a, (text) => (append(tx) ? `${text}1` : text)))
    expect(contents().a).toBe('old12')
  })
})

describe('other callers', () => {
  test('a plain call from outside waits, and does not hold up the check on one from inside', async () => {
    const { a, transact, contents } = given()
    let begin
    const outside = new Promise((resolve) => {
      begin = resolve
    }).then(() => sf.updateText(a, (text) => `${text}er`))

    await transact(async (tx) => {
      begin()
      await tx.writeFile(a, 'new')
      expect(await failure(sf.updateText(a, String))).toMatchObject({ code: 'EDEADLK' })
    })

    await outside
    expect(contents().a).toBe('newer')
  })

  test("a transaction runs inside its file's lock, and plain calls on other files run inside it", async () => {
    const { a, b, at, transact, contents } = given()
    const work = (tx) =>
      Promise.all([tx.writeFile(a, 'new'), tx.remove(b), sf.writeFile(at('d'), '', { lock: true })])

    await sf.withLock(`${b}.lock`, () => transact(work))
    expect(contents()).toEqual({ a: 'new', d: '' })
  })

  test('a busy lock is ELOCKED, and the locks already taken are released', async () => {
    const { b, transact, list } = given()
    const held = await sf.acquireLock(`${b}.lock`)

    expect(await failure(transact(String, { lock: { timeout: 0 } }))).toMatchObject({ code: 'ELOCKED' })
    expect(list()).toEqual(['a', 'b', 'b.lock'])
    await held.release()
  })

  test('transfers in opposite orders, within and between processes, keep the sum that readers see', async () => {
    const { a, b, contents } = given({ a: '100', b: '100' })
    const transfer = async ({ sf }, paths, amount) => {
      const sums = new Set()
      const add = (tx, path, change) => tx.updateText(path, (text) => `${Number(text) + change}`)
      const sum = async (tx) => Number(await tx.readText(paths[0])) + Number(await tx.readText(paths[1]))

      for (let i = 0; i < 10; i++)
        await Promise.all([
          sf.withTransaction(paths, (tx) => add(tx, paths[0], -amount).then(() => add(tx, paths[1], amount))),
          sf.withTransaction(paths.toReversed(), sum).then((total) => sums.add(total)),
        ])
      return [...sums]
    }

    expect(await Promise.all([run(transfer, [[a, b], 3]), run(transfer, [[b, a], 1])])).toEqual([
      [200],
      [200],
    ])
    expect(contents()).toEqual({ a: '80', b: '120' })
  })
})

test.each([undefined, new AbortController().signal])(
  "a callback's error does not wait for a stream that stands still (signal: %o)",
  async (signal) => {
    const { a, transact, contents } = given()
    const problem = new Error('mine')

    const work = (tx) =>
      new Promise((_, reject) => {
        tx.writeFile(a, new Readable({ read: () => reject(problem) }), { signal })
      })
    expect([await failure(transact(work)), contents()]).toEqual([problem, OLD])
  },
)

test('a transaction inside an edit of one of its files meets the lock, unless the edit does not wait for it', async () => {
  const { a, b, transact, contents } = given()
  const write = (options) => transact((tx) => tx.writeFile(b, 'new'), options)

  const error = await failure(sf.updateText(a, () => write({ lock: { timeout: 50 } }).then(() => 'new')))
  expect([error.code, contents()]).toEqual(['ELOCKED', OLD])

  let later
  await sf.updateText(a, () => {
    later = write()
    return 'new'
  })
  await later
  expect(contents()).toEqual({ a: 'new', b: 'new' })
})
