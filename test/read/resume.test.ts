import fs from 'node:fs'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { followLines, readText, readTextSync, writeFileSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { ENV, run } from '../support/child.js'
import { failure, SEED, SOAK, sandbox } from '../support/files.js'
import { follow, numbered, text } from './following.js'

const latin1 = (all) => Buffer.from(all, 'latin1')
const le = (all) => Buffer.from(all, 'utf16le')

/** `app.log` with `content`, and the steps of a rotation. */
function log(content, others = {}) {
  const { at, dir } = sandbox({ ...others, 'app.log': content })
  const file = at('app.log')
  let clock = Math.ceil(Date.now() / 1000)
  /** Gives each write a later mtime, however coarse the filesystem's clock is. */
  const stamp = (name) => fs.utimesSync(at(name), ++clock, clock)

  function write(lines, name = 'app.log') {
    fs.appendFileSync(at(name), lines)
    stamp(name)
  }
  function shift() {
    for (const number of [3, 2, 1])
      for (const end of ['', '.gz'])
        if (fs.existsSync(`${file}.${number}${end}`))
          fs.renameSync(`${file}.${number}${end}`, `${file}.${number + 1}${end}`)
  }
  function rename(name) {
    if (!name) shift()
    fs.renameSync(file, at(name ?? 'app.log.1'))
    write('')
  }
  function copy(name) {
    if (!name) shift()
    write(fs.readFileSync(file), name ?? 'app.log.1')
    fs.truncateSync(file)
    stamp('app.log')
  }
  function compress(name = 'app.log.1') {
    const { mtimeMs } = fs.statSync(at(name))
    fs.writeFileSync(at(`${name}.gz`), gzipSync(fs.readFileSync(at(name))))
    fs.utimesSync(at(`${name}.gz`), 0, mtimeMs / 1000)
    fs.unlinkSync(at(name))
  }

  stamp('app.log')
  return { file, dir, at, write, rename, copy, compress }
}

async function cursorAfter(count, file, options) {
  const { lines, take } = follow(file, options)
  await take(count)
  await lines.return()
  return lines.cursor
}

/** Each reads one line, lets `meanwhile` happen, and gives the follower that goes on. */
const AWAY = {
  async 'after a restart'(file, meanwhile) {
    const from = await cursorAfter(1, file)
    meanwhile()
    return follow(file, { from })
  },
  async 'while the loop is busy'(file, meanwhile) {
    const follower = follow(file)
    await follower.take()
    meanwhile()
    return follower
  },
}

describe.each(Object.entries(AWAY))('%s', (_, away) => {
  async function expectLines({ file, write }, meanwhile, expected) {
    const { take } = await away(file, () => {
      meanwhile()
      write('end\n')
    })
    const count = expected.filter((line) => line !== 'GAP').length
    expect(await take(count + 1)).toEqual([...expected, 'end'])
  }

  test('a file that was appended to, in place or by replacement, goes on', async () => {
    const app = log('a\nb\n')
    await expectLines(app, () => writeFileSync(app.file, 'c\n', { flag: 'a', backup: '.bak' }), ['b', 'c'])
  })

  describe.each(['rename', 'copy'])('rotations by a %s', (how) => {
    test.each([
      ['numbers that shift', [undefined, undefined, undefined]],
      ['numbers that rise', ['app.log.8', 'app.log.9', 'app.log.10']],
      ['dates', ['app.log-20260130', 'app.log-20260131', 'app.log-20260201']],
      ['dates before the extension', ['app-2026-01-30.log', 'app-2026-01-31.log', 'app-2026-02-01.log']],
    ])('are read in order, with %s', async (_, names) => {
      const app = log('a\n', { 'app.log.4': 'older\n' })
      function meanwhile() {
        for (const [index, name] of names.entries()) {
          app.write(['b\n', '', 'c\n'][index])
          app[how](name)
        }
        for (const other of ['app.cursor', 'app-error.log', 'app2.log', 'app.log.bak'])
          app.write('no\n', other)
      }
      await expectLines(app, meanwhile, ['b', 'c'])
    })

    test('are finished under any name that starts alike', async () => {
      const app = log('a\n')
      await expectLines(app, () => [app.write('b\n'), app[how]('app.old')], ['b'])
    })

    test('are ordered by name where their mtimes are equal', async () => {
      const app = log('a\n', { 'app.log.1': 'older\n' })
      function meanwhile() {
        for (const line of ['b\n', 'c\n', 'd\n']) [app.write(line), app[how]()]
        for (const number of [1, 2, 3, 4]) fs.utimesSync(`${app.file}.${number}`, 4e9, 4e9)
      }
      await expectLines(app, meanwhile, ['b', 'c', 'd'])
    })

    test('are a gap where a later one was compressed', async () => {
      const app = log('a\n')
      const meanwhile = () => [app.write('b\n'), app[how](), app.write('lost\n'), app[how](), app.compress()]
      await expectLines(app, meanwhile, ['b', 'GAP'])
    })
  })

  test('a renamed file is finished even if the new one starts with the same lines', async () => {
    const app = log('tick\n')
    await expectLines(app, () => [app.write('b\n'), app.rename(), app.write('tick\n')], ['b', 'tick'])
  })

  test("a logger's late write does not hide the rotation after it", async () => {
    const app = log('a\n')
    const meanwhile = () => [app.rename(), app.write('c\n'), app.rename(), app.write('b\n', 'app.log.2')]
    await expectLines(app, meanwhile, ['b', 'c'])
  })

  test('rotations are read although no new file has been made yet', async () => {
    const app = log('a\n')
    const { take } = await away(app.file, () => {
      for (const line of ['b\n', 'c\n']) [app.write(line), app.rename()]
      fs.unlinkSync(app.file)
    })
    expect(await take(2)).toEqual(['b', 'c'])
  })

  test.each([
    ['rewritten in place', (app) => fs.writeFileSync(app.file, 'x\n')],
    ['replaced', (app) => writeFileSync(app.file, 'x\n')],
    ['deleted', (app) => [fs.unlinkSync(app.file), app.write('x\n')]],
    ['copied and compressed', (app) => [app.copy(), app.compress(), app.write('x\n')]],
  ])('a file that was %s is a gap', async (_, change) => {
    const app = log('a\n', { 'app.log.1': 'older\n' })
    await expectLines(app, () => change(app), ['GAP', 'x'])
  })

  test("the shipper's own copy of the lines is not taken for the rotation", async () => {
    const app = log('a\n')
    await expectLines(app, () => [app.write('b\n'), app.copy(), app.write('a\n', 'app.out')], ['b'])

    const other = log('a\n')
    const meanwhile = () => [
      other.write('b\n'),
      other.copy(),
      other.compress(),
      other.write('a\n', 'app.out'),
    ]
    await expectLines(other, meanwhile, ['GAP'])
  })

  test.each([2, 100_001, 70 * 2 ** 20])('a hole of %d bytes after a truncation is skipped', async (hole) => {
    const app = log('a\n')
    const meanwhile = () => [app.copy(), fs.truncateSync(app.file, hole), app.write('\ufeffb\n')]
    await expectLines(app, meanwhile, ['\ufeffb'])
  })
})

test('any order of writes, rotations, reads and restarts gives every line once', async () => {
  const steps = fc.array(fc.constantFrom('write', 'write', 'rotate', 'read', 'read', 'restart'), {
    size: 'medium',
  })
  const modes = fc.constantFrom('rename', 'copy', 'hole')

  const property = fc.asyncProperty(steps, modes, async (script, mode) => {
    const { at, list } = sandbox({ 'app.log': '0\n' })
    const file = at('app.log')
    let follower = follow(file)
    const seen = await follower.take()
    let [written, offset] = [1, 2]

    const actions = {
      write() {
        if (mode === 'hole') fs.truncateSync(file, offset)
        fs.appendFileSync(file, `${written++}\n`)
        offset = fs.statSync(file).size
      },
      rotate() {
        for (let number = list().length - 1; number > 0; number--)
          fs.renameSync(`${file}.${number}`, `${file}.${number + 1}`)
        if (mode === 'rename') fs.renameSync(file, `${file}.1`)
        else fs.copyFileSync(file, `${file}.1`)
        fs.writeFileSync(file, '')
      },
      async read() {
        if (seen.length < written) seen.push(...(await follower.take()))
      },
      async restart() {
        await follower.lines.return()
        follower = follow(file, { from: follower.lines.cursor })
      },
    }
    for (const step of script) await actions[step]()
    actions.write()
    while (seen.length < written) await actions.read()

    await follower.lines.return()
    expect(seen).toEqual(Array.from({ length: written }, (_, index) => `${index}`))
  })
  await fc.assert(property, { seed: SEED, numRuns: 30 * SOAK })
})

describe('a running follower', () => {
  test('finishes a file that was compressed, through its descriptor, with no gap', async () => {
    const app = log('a\n')
    const { take } = follow(app.file)
    await take()

    for (const step of [() => app.write('b\n'), app.rename, app.compress, () => app.write('c\n')]) step()
    expect(await take(2)).toEqual(['b', 'c'])
  })

  test('sees no gap in the archive of an empty log', async () => {
    const app = log('')
    const { take } = follow(app.file, { from: 'end' })

    for (const step of [app.copy, app.compress, () => app.write('a\n')]) step()
    expect(await take()).toEqual(['a'])
  })

  test('knows a copy that was made before the last lines that it read', async () => {
    const app = log('a\nb\n', { 'app.log.1': 'a\n' })
    const { take } = follow(app.file)
    await take(2)

    fs.writeFileSync(app.file, 'c\n')
    expect(await take()).toEqual(['c'])
  })

  test('waits for onGap, and ends with its error', async () => {
    const app = log('a\n')
    const { lines, take } = follow(app.file, { onGap: () => Promise.reject(new Error('stop')) })
    await take()
    const before = lines.cursor

    fs.writeFileSync(app.file, 'b\n')
    await expect(take()).rejects.toThrow('stop')
    expect(lines.cursor).toBe(before)
  })
})

describe('a cursor', () => {
  test('resumes after any line, in any encoding', async () => {
    const { file } = sandbox()
    const piece = fc.constantFrom('\n', '\r', '\r\n', 'a', '😀', '上', 'x'.repeat(30_000))
    const encode = fc.constantFrom(Buffer.from, le, (all) => le(all).swap16())

    const property = fc.asyncProperty(fc.array(piece, { maxLength: 12 }), encode, async (pieces, bytesOf) => {
      const all = `${pieces.join('')}end\n`
      fs.writeFileSync(file, bytesOf(`\ufeff${all}`))
      const expected = all.split(/\r\n?|\n/).slice(0, -1)
      const { lines, take } = follow(file)

      for (const line of expected) {
        const resumed = follow(file, { from: lines.cursor })
        expect([await resumed.take(), await take()]).toEqual([[line], [line]])
        await resumed.lines.return()
      }
      await lines.return()
    })
    await fc.assert(property, { seed: SEED, numRuns: 25 * SOAK })
  })

  test('between a CR and its LF gives no empty line', async () => {
    const app = log('a\r')
    const from = await cursorAfter(1, app.file)
    app.write('\nb\r\n')
    expect(await follow(app.file, { from }).take()).toEqual(['b'])
  })

  test('before the first line is the place where following began', async () => {
    const app = log('a\nhal')
    const from = await cursorAfter(0, app.file, { from: 'end' })
    expect(await cursorAfter(0, app.file, { from })).toBe(from)

    app.write('f\n')
    expect(await follow(app.file, { from }).take()).toEqual(['half'])
  })

  test.each(['rename', 'copy'])('of an empty file finds the lines of a rotation by a %s', async (how) => {
    const app = log('', { 'app.log.1': 'older\n' })
    const running = follow(app.file, { from: 'end' })
    const from = running.lines.cursor

    for (const step of [() => app.write('a\n'), app[how], () => app.write('b\n')]) step()
    expect(await follow(app.file, { from }).take(2)).toEqual(['a', 'b'])
    expect(await running.take(2)).toEqual(['a', 'b'])
  })

  test.each([
    ['copy', undefined],
    ['rename', 'app.log.old'],
  ])('after a header finishes a %s, although the new file has that header too', async (how, name) => {
    const app = log('header\n', { 'app.log.1': 'header\nolder\n' })
    const from = await cursorAfter(1, app.file)

    for (const step of [() => app.write('b\n'), () => app[how](name), () => app.write('header\nc\n')]) step()
    expect(await follow(app.file, { from }).take(3)).toEqual(['b', 'header', 'c'])
  })

  test('goes on in a file that was copied but not truncated', async () => {
    const app = log('a\nb\n')
    const from = await cursorAfter(1, app.file)
    app.write('a\nb\n', 'app.log.1')
    app.write('c\n')
    expect(await follow(app.file, { from }).take(2)).toEqual(['b', 'c'])
  })

  test('keeps its place in a rotated file that is still written to', async () => {
    const app = log('a\n')
    const { lines, take } = follow(app.file)
    await take()
    app.rename()
    app.write('new\n')
    await take()

    app.write('late\nlater\n', 'app.log.1')
    app.write('newer\n')
    expect(await take()).toEqual(['late'])
    expect(await follow(app.file, { from: lines.cursor }).take(2)).toEqual(['later', 'newer'])
  })

  test('finds the file behind a symlink, in its own directory', async () => {
    const app = log('a\n')
    const { file: link } = sandbox()
    fs.symlinkSync(app.file, link)
    const from = await cursorAfter(1, link)

    for (const step of [() => app.write('b\n'), app.rename, () => app.write('c\n')]) step()
    expect(await follow(link, { from }).take(2)).toEqual(['b', 'c'])
  })

  test('of version 1 keeps its meaning', async () => {
    const stored = 'sfc1.2147868_1798102332195943442_38890_57c36611c22727525535f1f7.a9a2ffe4'
    const { file } = sandbox({ f: text(numbered(5000)) })
    expect(await follow(file, { from: `${stored}\n` }).take()).toEqual(['line 4000'])

    const [, , offset, digest] = stored.split(/[._]/).slice(1)
    expect(await cursorAfter(4000, file)).toMatch(
      new RegExp(`^sfc1\\.\\d+_\\d+_${offset}_${digest}\\.\\w{8}$`),
    )
  })

  test('that is damaged is an error that says so', async () => {
    const { file } = log('a\nb\n')
    const good = await cursorAfter(1, file)
    const changed = [...good].map(
      (each, at) => good.slice(0, at) + (each === '0' ? 'x' : '0') + good.slice(at + 1),
    )
    const cut = [...good].map((_, at) => good.slice(0, at))

    for (const from of [...changed, ...cut, good + good, 'END']) {
      const lines = followLines(file, { from })
      const error = await failure(lines.next())
      expect([error.name, lines.cursor], from).toEqual(['TypeError', from])
      expect(error.message).toMatch(/app\.log.*option 'from'.*cursor that is not damaged/)
    }
    await expect(followLines(file, { from: 'sfc2.x' }).next()).rejects.toThrow('this version')
  })

  test('resumes in a huge file, and past its hole, without reading either', async () => {
    async function main({ sf, fs, intercept }, file) {
      const { cursor } = sf.followLines(file, { from: 'end' })
      fs.appendFileSync(file, 'b\n')
      const { size } = fs.statSync(file)
      let bytes = 0
      intercept((name, args) => {
        if (name === 'read') bytes += args[3]
      })

      const lines = sf.followLines(file, { from: cursor })
      const seen = [(await lines.next()).value]
      for (const length of [0, size]) fs.truncateSync(file, length)
      fs.appendFileSync(file, 'c\n')
      seen.push((await lines.next()).value)
      return { seen, bytes }
    }
    const app = log('first\n')
    fs.truncateSync(app.file, 50 * 2 ** 30)
    app.write('\na\n')

    const { seen, bytes } = await run(main, [app.file])
    expect([seen, bytes < 4 * 2 ** 20]).toEqual([['b', 'c'], true])
  })
})

describe("invalid: 'replace'", () => {
  test.each([
    ['utf8', latin1('a\xff\nb\xe2\x82\n\xc3\xa9\n'), ['a\ufffd', 'b\ufffd', 'é']],
    ['utf16le', le('a\ud83d\nb\n😀\n'), ['a\ufffd', 'b', '😀']],
    ['ascii', latin1('a\xe9\nb\nc\n'), ['a\ufffd', 'b', 'c']],
  ])('gives U+FFFD in %s, and the cursor counts the real bytes', async (encoding, bytes, expected) => {
    const { file } = sandbox({ f: bytes })
    const options = { encoding, invalid: 'replace' }
    const from = await cursorAfter(2, file, options)

    expect(await follow(file, { ...options, maxLineBytes: 4 }).take(3)).toEqual(expected)
    expect(await follow(file, { ...options, from }).take()).toEqual(expected.slice(2))
    expect([await readText(file, options), readTextSync(file, options)]).toEqual([
      text(expected),
      text(expected),
    ])
  })

  test('lets a follower that a bad line has ended go on from its cursor', async () => {
    const { file } = sandbox({ f: latin1('a\n\xff\n') })
    const { lines, take } = follow(file)
    await expect(take(2)).rejects.toMatchObject({ code: 'EILSEQ' })
    expect(await follow(file, { from: lines.cursor, invalid: 'replace' }).take()).toEqual(['\ufffd'])
  })
})

describe('in a process of its own', () => {
  const asWindows = `--require ${JSON.stringify(`${import.meta.dirname}/../shadow/as-windows.cjs`)}`
  const env = { ...ENV, NODE_OPTIONS: asWindows }

  test.each(['EBUSY', 'EACCES', 'EPERM'])('a follower outwaits %s, once it has started', async (code) => {
    async function main({ sf, fs, intercept }, file, code) {
      const lines = sf.followLines(file)
      await lines.next()
      fs.appendFileSync(file, 'b\n')

      let refusals = 0
      intercept((name, [path]) => (name === 'open' && path === file && refusals++ < 100 ? code : undefined))
      // Each event makes it look at once.
      const nudge = setInterval(() => fs.utimesSync(file, 1, 1), 1)
      const { value } = await lines.next()
      clearInterval(nudge)
      return [value, refusals > 100]
    }
    expect(await run(main, [log('a\n').file, code])).toEqual(['b', true])
  })

  test('a file that is unreadable at the start is an error', async () => {
    async function main({ sf, intercept, attempt }, file) {
      intercept((name, [path]) => (name === 'open' && path === file ? 'EACCES' : undefined))
      return attempt(() => sf.followLines(file).next())
    }
    const { file } = log('a\n')
    expect(await run(main, [file])).toMatchObject({ code: 'EACCES', path: file })
  })

  test('as on Windows, rotations are finished although stat and fstat give different devices', async () => {
    async function main({ sf, fs }, file) {
      const { stat, statSync } = fs
      const otherDevice = (stats) => stats && Object.assign(stats, { dev: stats.dev + stats.dev })
      fs.statSync = (...args) => otherDevice(statSync(...args))
      fs.stat = (...args) =>
        stat(...args.slice(0, -1), (error, stats) => args.at(-1)(error, otherDevice(stats)))

      const seen = []
      const lines = sf.followLines(file, { onGap: () => seen.push('GAP') })
      await lines.next()
      for (const [line, number] of Object.entries({ b: 2, c: 1 })) {
        fs.appendFileSync(file, `${line}\n`)
        fs.renameSync(file, `${file}.${number}`)
      }
      fs.writeFileSync(file, 'd\n')

      while (!seen.includes('d')) seen.push((await lines.next()).value)
      return seen
    }
    const { at } = sandbox({ 'app.log': 'a\n' })
    expect(await run(main, [at('app.log')], { env })).toEqual(['b', 'c', 'd'])
  })
})

test('a line that copytruncate cuts in two is a gap', async () => {
  const { file, write, copy } = log('a\nfirst ha')
  const { take } = follow(file)
  await take()

  copy()
  write('lf\nb\n')
  expect(await take(2)).toEqual(['GAP', 'lf', 'b'])
})

test('a cursor for an empty log finds a copy with a date before its extension', async () => {
  const { file, write, copy } = log('')
  const from = await cursorAfter(0, file, { from: 'end' })

  write('a\n')
  copy('app-2026-01-31.log')
  write('b\n')
  expect(await follow(file, { from }).take(2)).toEqual(['a', 'b'])
})
