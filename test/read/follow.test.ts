import { execFileSync } from 'node:child_process'
import { getEventListeners } from 'node:events'
import fs from 'node:fs'
import fc from 'fast-check'
import { followLines, writeFile, writeFileSync } from 'shadowfile'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ENV, run, start } from '../support/child.js'
import { descriptors } from '../support/descriptors.js'
import { failure, SEED, SOAK, sandbox } from '../support/files.js'
import { follow as following, numbered, text } from './following.js'

const { appendFileSync: append, renameSync: rename, writeFileSync: overwrite } = fs
const le = (text) => Buffer.from(text, 'utf16le')

/** Gaps have tests of their own, in resume.test.ts. */
const follow = (file, options) => following(file, { onGap: undefined, ...options })

/** Resolves once a follower has opened `file` twice more, so that one whole look lies in between. */
function looked(file) {
  return new Promise((resolve) => {
    let count = 0
    const real = fs.fstat
    const { ino } = fs.statSync(file)
    const spy = vi.spyOn(fs, 'fstat').mockImplementation((fd, ...rest) => {
      if (fs.fstatSync(fd).ino === ino && ++count === 2) {
        spy.mockRestore()
        resolve()
      }
      real(fd, ...rest)
    })
  })
}

describe('a growing file', () => {
  test('gives its lines, whatever their endings, and then the new ones', async () => {
    const { file } = sandbox({ f: '\ufeffa\n\nb\r\nc\rhal' })
    const { take } = follow(file)
    expect(await take(4)).toEqual(['a', '', 'b', 'c'])

    const next = take(2)
    await looked(file)
    append(file, 'f\n\ufeffd\n')
    expect(await next).toEqual(['half', '\ufeffd'])
  })

  test.each([
    ['UTF-8', (all) => Buffer.from(all)],
    ['UTF-16 LE', le],
    ['UTF-16 BE', (all) => le(all).swap16()],
  ])('in %s may arrive a byte at a time', async (_, encode) => {
    const { file } = sandbox({ f: '' })
    const all = follow(file).take(4)
    // Each look would otherwise wait for the next poll.
    const nudge = setInterval(() => fs.utimesSync(file, 1, 1), 2)
    onTestFinished(() => clearInterval(nudge))

    for (const byte of encode('\ufeff上😀\r\n\r\né\rz\n')) {
      await looked(file)
      append(file, Buffer.of(byte))
    }
    expect(await all).toEqual(['上😀', '', 'é', 'z'])
  })

  test('gives the same lines however it is cut, and whether it grows in place or by replacement', async () => {
    const { file } = sandbox()
    const piece = fc.constantFrom('\n', '\r', '\r\n', 'a', '😀', '上', 'x'.repeat(40_000))
    const steps = fc.array(fc.tuple(fc.array(piece, { maxLength: 5 }), fc.boolean()), { maxLength: 8 })

    const property = fc.asyncProperty(steps, fc.constantFrom('utf8', 'utf16le'), async (writes, encoding) => {
      let all = '\ufeff'
      overwrite(file, all, encoding)
      const { lines, take } = follow(file)
      const seen = []

      for (const [pieces, replace] of [...writes, [['end\n'], false]]) {
        all += pieces.join('')
        if (replace) writeFileSync(file, pieces.join(''), { flag: 'a', encoding })
        else append(file, pieces.join(''), encoding)

        const complete = all
          .slice(1)
          .split(/\r\n?|\n/)
          .slice(0, -1)
        seen.push(...(await take(complete.length - seen.length)))
        expect(seen).toEqual(complete)
      }
      await lines.return()
    })
    await fc.assert(property, { seed: SEED, numRuns: 40 * SOAK })
  })

  test('is polled where it cannot be watched', async () => {
    const { file } = sandbox({ f: '' })
    const watch = vi.spyOn(fs, 'watch').mockImplementation(() => {
      throw new Error('ENOSPC')
    })
    onTestFinished(() => watch.mockRestore())

    const next = follow(file).take()
    await looked(file)
    await looked(file)
    append(file, 'a\n')
    expect(await next).toEqual(['a'])
    expect(watch).toHaveBeenCalledOnce()
  })
})

describe("from: 'end'", () => {
  test.each([
    ['after a line', 'old\n', 'new\n'],
    ['within a line', 'old\nn', 'ew\n'],
    ['within the first line', '\ufeffn', 'ew\n'],
    ['within a CRLF', 'old\r', '\nnew\r\n'],
    ['in an empty file', '', '\ufeffnew\n'],
    ['within a BOM', Buffer.of(0xff), le('\ufeffnew\n').subarray(1)],
    [
      'within a character, far from the BOM',
      le(`\ufeff${'上\n'.repeat(50_000)}n`).subarray(0, -1),
      le('new\n').subarray(1),
    ],
  ])('starts with the first line to be completed, %s', async (_, before, after) => {
    const { file } = sandbox({ f: before })
    const { take } = follow(file, { from: 'end' })
    append(file, after)
    expect(await take()).toEqual(['new'])
  })

  test('goes back to the start of a long line', async () => {
    const { file } = sandbox({ f: `old\n${'x'.repeat(200_000)}` })
    const { take } = follow(file, { from: 'end' })
    append(file, '\n')
    expect(await take()).toEqual(['x'.repeat(200_000)])
  })

  test('goes on through a replacement, and reads all of a file that is new', async () => {
    const { file } = sandbox({ f: text(numbered(9000)) })
    const { take } = follow(file, { from: 'end' })
    writeFileSync(file, 'a\n', { flag: 'a' })
    expect(await take()).toEqual(['a'])

    writeFileSync(file, 'b\nc\n')
    expect(await take(2)).toEqual(['b', 'c'])
  })

  test('waits for a file and its directory, and reads all of it', async () => {
    const { at } = sandbox()
    const next = follow(at('logs/f'), { from: 'end' }).take(2)
    await writeFile(at('logs/f'), 'a\nb\n', { mkdir: true })
    expect(await next).toEqual(['a', 'b'])
  })
})

describe('a replacement', () => {
  test.each([{}, { backup: '.bak' }])(
    'by many quick appends gives each line once, with %o',
    async (options) => {
      const { file } = sandbox()
      const lines = numbered(150, 'x'.repeat(300))
      const all = follow(file).take(lines.length)

      for (const line of lines) await writeFile(file, `${line}\n`, { flag: 'a', ...options })
      expect(await all).toEqual(lines)
    },
  )

  const OLD = numbered(20_000)
  test.each([
    ['is shorter', ['new']],
    ['has the same start and has grown past the old end', [OLD[0], ...numbered(30_000, 'next')]],
    ['has the same length and another first line', OLD.with(0, 'LINE 0')],
    ['has the same length and another line in the middle', OLD.with(10_000, 'LINE 10000')],
    ['has the same length and another last line', OLD.with(-1, 'LINE 19999')],
    ['is longer and has another first line', [...OLD.with(0, 'LINE 0'), 'more']],
  ])('or a rewrite in place starts again if it %s', async (_, lines) => {
    for (const write of [writeFileSync, overwrite]) {
      const { file } = sandbox({ f: text(OLD) })
      fs.utimesSync(file, 1, 1)
      const { take } = follow(file)
      await take(OLD.length)

      write(file, text(lines))
      expect(await take(lines.length)).toEqual(lines)
    }
  })

  test('may have another encoding', async () => {
    const { file } = sandbox({ f: le('\ufeffa\r') })
    const { take } = follow(file)
    await take()
    overwrite(file, '\nb\n')
    expect(await take(2)).toEqual(['', 'b'])
  })

  test('is not what a touch is', async () => {
    const { file } = sandbox({ f: text(OLD) })
    const { take } = follow(file)
    await take(OLD.length)

    const next = take()
    fs.utimesSync(file, 1, 1)
    await looked(file)
    append(file, 'new\n')
    expect(await next).toEqual(['new'])
  })

  test('by nothing, and then by the same lines, gives them again', async () => {
    const { file } = sandbox({ f: 'a\n' })
    const all = follow(file).take(3)

    for (const empty of [overwrite, writeFileSync]) {
      await looked(file)
      empty(file, '')
      await looked(file)
      append(file, 'a\n')
    }
    expect(await all).toEqual(['a', 'a', 'a'])
  })
})

describe('a rotation', () => {
  test('finishes the old file first, but for half a line', async () => {
    const { file, at } = sandbox({ f: 'a\n' })
    const { take } = follow(file)
    await take()

    append(file, `${text(numbered(20_000))}hal`)
    fs.mkdirSync(at('old'))
    rename(file, at('old/f'))
    overwrite(file, 'new\n')
    expect(await take(20_001)).toEqual([...numbered(20_000), 'new'])
  })

  test('that is undone gives no line twice', async () => {
    const { file, at } = sandbox({ f: 'a\n' })
    const seen = follow(file).take(2)
    await looked(file)

    rename(file, at('f.1'))
    overwrite(file, '')
    await looked(file)
    rename(at('f.1'), file)
    await looked(file)
    append(file, 'b\n')
    expect(await seen).toEqual(['a', 'b'])
  })

  test('keeps reading the old file when the new one is replaced', async () => {
    const { file, at } = sandbox({ f: 'a\n' })
    const seen = follow(file).take(3)
    await looked(file)

    rename(file, at('f.1'))
    overwrite(file, '')
    await looked(file)
    writeFileSync(file, 'new\n', { flag: 'a' })
    await looked(file)
    append(at('f.1'), 'late\n')
    expect(await seen).toEqual(['a', 'new', 'late'])
  })

  test.each(['', 'a\n'])('loses nothing of a writer that is slow to notice, after %j', async (before) => {
    const { file, at } = sandbox({ f: before })
    const seen = follow(file).take(before ? 6 : 5)
    await looked(file)

    rename(file, at('f.1'))
    append(at('f.1'), 'no file yet\n')
    overwrite(file, '')
    await looked(file)
    append(at('f.1'), 'still empty\n')
    append(file, 'new\n')
    await looked(file)
    append(at('f.1'), 'late\n')
    append(file, 'last\n')
    expect((await seen).slice(-5)).toEqual(['no file yet', 'still empty', 'new', 'late', 'last'])
  })

  test.runIf(process.platform === 'linux')(
    'is known even if the new file starts with the same lines',
    async () => {
      const { file, at } = sandbox({ f: 'tick\n' })
      const { take } = follow(file)
      await take()

      rename(file, at('f.1'))
      overwrite(file, 'tick\ntock\n')
      expect(await take(2)).toEqual(['tick', 'tock'])
    },
  )

  test('may be a removal, or a symlink that is pointed elsewhere', async () => {
    const { file, at } = sandbox({ monday: 'a\n', tuesday: 'c\n' })
    fs.symlinkSync('monday', file)
    const { take } = follow(file)
    await take()

    append(file, 'b\n')
    fs.unlinkSync(file)
    fs.symlinkSync('tuesday', file)
    expect(await take(2)).toEqual(['b', 'c'])

    append(file, 'd\n')
    fs.unlinkSync(at('tuesday'))
    overwrite(at('tuesday'), 'e\n')
    expect(await take(2)).toEqual(['d', 'e'])
  })
})

describe('an error', () => {
  test.each([
    ['EILSEQ', Buffer.from('a\nb\né\nc\n', 'latin1')],
    ['EFBIG', 'a\nb\n1234\nc\n'],
    ['EFBIG', `a\nb\n${'x'.repeat(100_000)}`],
  ])('%s comes after the good lines, and names the bad one', async (code, content) => {
    const { file, dir } = sandbox({ f: content })
    const before = descriptors(dir)
    const { take } = follow(file, { maxLineBytes: 3 })

    expect(await take(2)).toEqual(['a', 'b'])
    expect(await failure(take())).toMatchObject({ code, path: file, line: 3 })
    expect(descriptors(dir)).toBe(before)
  })

  test('is not raised by a line of just the limit', async () => {
    const line = 'x'.repeat(70_000)
    const { file } = sandbox({ f: le(`\ufeff${line}\r\n${line}\r\n`) })
    expect(await follow(file, { maxLineBytes: 140_000 }).take(2)).toEqual([line, line])
  })

  test.each(['start', 'end'])(
    'comes from the loop, for what cannot be followed from its %s',
    async (from) => {
      const { dir, at } = sandbox({ wide: le('你好世界\n') })
      execFileSync('mkfifo', [at('fifo')])

      await expect(followLines(dir, { from }).next()).rejects.toThrow('is a directory')
      await expect(followLines(at('fifo'), { from }).next()).rejects.toThrow('is a FIFO')
      await expect(followLines(at('wide'), { from }).next()).rejects.toThrow('looks like UTF-16')
      await expect(followLines(at('wide'), { from: from.toUpperCase() }).next()).rejects.toThrow(
        "option 'from'",
      )
    },
  )
})

describe('the end', () => {
  test('by break leaves nothing open, even after rotations', async () => {
    const { file, dir, at } = sandbox({ f: '0\n' })
    const before = descriptors(dir)
    const { signal } = new AbortController()

    for await (const line of followLines(file, { signal })) {
      expect(descriptors(dir)).toBeLessThanOrEqual(before + 2)
      if (line === '5') break
      rename(file, at(`f.${line}`))
      overwrite(file, `${Number(line) + 1}\n`)
    }
    expect(descriptors(dir)).toBe(before)
    expect(getEventListeners(signal, 'abort')).toEqual([])
  })

  test('by an abort is an AbortError at any time', async () => {
    const { file, dir } = sandbox({ f: 'a\n' })
    const before = descriptors(dir)

    for (let turns = 0; turns < 60; turns++) {
      const controller = new AbortController()
      const ended = failure(follow(file, { signal: controller.signal }).take(2))
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate)

      controller.abort()
      expect((await ended).name).toBe('AbortError')
      expect(descriptors(dir)).toBe(before)
    }
  })

  test('by an abort holds back the lines already read, and closes without being asked for more', async () => {
    const { file, dir } = sandbox({ f: 'a\nb\n' })
    const before = descriptors(dir)
    const controller = new AbortController()
    const { take } = follow(file, { signal: controller.signal })
    await take()

    controller.abort()
    await expect.poll(() => descriptors(dir)).toBe(before)
    expect((await failure(take())).name).toBe('AbortError')
  })

  test('by return does not wait for another line', async () => {
    const { file } = sandbox({ f: '' })
    const { lines } = follow(file)
    const pending = lines.next()
    await looked(file)

    await lines.return()
    expect((await pending).done).toBe(true)
  })
})

describe('in a process of its own', () => {
  test('it keeps the process alive while it waits, and no longer', async () => {
    const { file } = sandbox({ f: 'a\n' })
    const child = start(
      async ({ sf, say }, file) => {
        const lines = sf.followLines(file)
        say((await lines.next()).value)
        say((await lines.next()).value)
      },
      [file],
    )

    expect(await child.next()).toBe('a')
    append(file, 'b\n')
    expect(await child.next()).toBe('b')
    expect(await child.exited).toBe(0)
  })

  test('it reads no further ahead than a block', async () => {
    async function main({ sf, intercept }, file) {
      let bytes = 0
      intercept((name, args) => {
        if (name === 'read') bytes += args[3]
      })
      const lines = sf.followLines(file)
      for (let i = 0; i < 100; i++) await lines.next().then(() => new Promise(setImmediate))
      return bytes
    }
    expect(await run(main, [sandbox({ f: text(numbered(100_000)) }).file])).toBe(64 * 1024)
  })

  test('a stale descriptor of the old file is not an error', async () => {
    async function main({ sf, fs, intercept }, file) {
      const stale = new Set()
      let last
      intercept((name, [fd]) => {
        if (name === 'read') last = fd
        if (name === 'close') stale.delete(fd)
        return (name === 'read' || name === 'fstat') && stale.has(fd) ? 'ESTALE' : undefined
      })
      const lines = sf.followLines(file)
      await lines.next()

      stale.add(last)
      fs.writeFileSync(`${file}.new`, 'a\nb\n')
      fs.renameSync(`${file}.new`, file)
      return (await lines.next()).value
    }
    expect(await run(main, [sandbox({ f: 'a\n' }).file])).toBe('b')
  })

  test('as on Windows, it holds nothing open between reads, and still finishes a rotated file', async () => {
    async function main({ sf, fs, descriptors }, dir) {
      const file = `${dir}/app.log`
      const before = descriptors(dir)
      const lines = sf.followLines(file)
      const seen = []
      const take = async () => seen.push(`${(await lines.next()).value} ${descriptors(dir) - before}`)
      await take()

      fs.appendFileSync(file, 'b\n')
      fs.renameSync(file, `${dir}/app-1.log`)
      fs.writeFileSync(file, 'c\n')
      await take()
      await take()

      // The new file may get the number of the old one.
      fs.unlinkSync(file)
      fs.writeFileSync(file, 'd\ne\n')
      await take()
      return seen
    }
    const env = {
      ...ENV,
      NODE_OPTIONS: `--require ${JSON.stringify(`${import.meta.dirname}/../shadow/as-windows.cjs`)}`,
    }
    expect(await run(main, [sandbox({ 'app.log': 'a\n' }).dir], { env })).toEqual([
      'a 0',
      'b 0',
      'c 0',
      'd 0',
    ])
  })
})
