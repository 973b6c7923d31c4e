import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { pathToFileURL } from 'node:url'
import fc from 'fast-check'
import {
  ShadowFile,
  ShadowFileSync,
  withShadowFile,
  withShadowFileSync,
  writeFile,
  writeFileSync,
} from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { NEW_MOUNTS, run, ulimit } from '../support/child.js'
import { failure, SEED, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

describe.each([
  ['async', writeFile, ShadowFile, withShadowFile],
  ['blocking', writeFileSync, ShadowFileSync, withShadowFileSync],
])('%s', (_, write, File, withFile) => {
  test('replaces a file and reports what it did', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const result = await write(pathToFileURL(file), 'né')
    expect(result).toEqual({ path: file, bytes: 3, changed: true, atomic: true, durable: true, warnings: [] })
    expect(contents()).toEqual({ f: 'né' })
  })

  test('writes every byte of any view, an iterable, and a string in its encoding', async () => {
    const { file } = sandbox()
    const memory = Uint8Array.from([1, 2, 3, 4, 5, 6]).buffer
    for (const [data, options, hex] of [
      [new Uint16Array(memory, 2, 2), undefined, '03040506'],
      [new DataView(memory, 1, 2), undefined, '0203'],
      [['a', Buffer.from('b')], undefined, '6162'],
      ['é', 'latin1', 'e9'],
      ['', undefined, ''],
    ]) {
      await write(file, data, options)
      expect(fs.readFileSync(file, 'hex')).toBe(hex)
    }
  })

  test.each([
    [undefined],
    [null],
    [{}],
    [42],
    [[1, 2]],
    [['a', undefined]],
    [new ArrayBuffer(2)],
    [Promise.resolve('x')],
  ])('refuses %o as data', async (data) => {
    const { file, contents } = sandbox({ f: 'old' })
    const error = await failure(() => write(file, data))
    expect(error).toBeInstanceOf(TypeError)
    expect(error.message).toContain(file)
    expect(contents()).toEqual({ f: 'old' })
  })

  test.each([
    { flag: 'x' },
    { durability: true },
    { encoding: 'utf9' },
    { mode: '644' },
    { backup: '' },
    { lokc: true },
    { lock: { timeout: -1 } },
    { chown: {} },
    { replace: 'yes' },
  ])('refuses the options %o', async (options) => {
    const { file, contents } = sandbox({ f: 'old' })
    expect(await failure(() => write(file, 'new', options))).toBeInstanceOf(TypeError)
    expect(contents()).toEqual({ f: 'old' })
  })

  test('leaves the target alone until the commit, and for good without one', async () => {
    const { file, read, contents } = sandbox({ f: 'old' })
    const shadow = await File.open(file)
    await shadow.write('x'.repeat(200_000))
    expect([shadow.state, read('f')]).toEqual(['open', 'old'])
    await (shadow[Symbol.asyncDispose] ?? shadow[Symbol.dispose]).call(shadow)
    expect([shadow.state, contents()]).toEqual(['discarded', { f: 'old' }])
  })

  test("the callback form gives the callback's value, or its very error", async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const boom = new Error('boom')
    const fails = (shadow) => {
      shadow.write('half')
      throw boom
    }
    expect(await failure(() => withFile(file, fails))).toBe(boom)
    await withFile(file, (shadow) => shadow.discard())
    expect(contents()).toEqual({ f: 'old' })
    expect(await withFile(file, (shadow) => [shadow.write('new'), 7][1])).toBe(7)
    expect(contents()).toEqual({ f: 'new' })
  })

  test('ending twice is harmless, and a write after the end is an error', async () => {
    const { file, contents } = sandbox()
    const done = await File.open(file)
    await done.write('new')
    expect(await done.commit()).toEqual(await done.commit())
    await done.discard()
    const dropped = await File.open(file)
    await dropped.discard()
    await dropped.discard()
    for (const late of [() => done.write('x'), () => dropped.write('x'), () => dropped.commit()])
      expect(await failure(late)).toMatchObject({ code: 'ECLOSED', path: file })
    expect([done.state, contents()]).toEqual(['committed', { f: 'new' }])
  })

  test('a failed write fails the commit, though its error was caught', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const shadow = await File.open(file)
    const first = await failure(() => shadow.write(undefined))
    expect(await failure(() => shadow.commit())).toBe(first)
    expect(await failure(() => shadow.commit())).toBe(first)
    expect(contents()).toEqual({ f: 'old' })
  })

  test('an abort at any time before the commit keeps the original', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    expect((await failure(() => write(file, 'new', { signal: AbortSignal.abort() }))).name).toBe('AbortError')
    const controller = new AbortController()
    const shadow = await File.open(file, { signal: controller.signal })
    await shadow.write('new')
    controller.abort()
    expect((await failure(() => shadow.commit())).name).toBe('AbortError')
    expect(contents()).toEqual({ f: 'old' })
  })

  test('writes of any size and position land in order, awaited or not', async () => {
    const { file } = sandbox()
    const size = fc.oneof(fc.nat(50), fc.nat(100_000))
    const writes = fc.array(fc.tuple(size, fc.option(fc.nat(100_000))), { maxLength: 12 })
    const property = fc.asyncProperty(writes, async (list) => {
      const model = Buffer.alloc(1_400_000)
      let [cursor, end] = [0, 0]
      const shadow = await File.open(file, { durability: 'none' })
      for (const [index, [length, position]] of list.entries()) {
        const at = position ?? cursor
        shadow.write(Buffer.alloc(length, index + 1), position)
        model.fill(index + 1, at, at + length)
        if (position === null) cursor += length
        if (length > 0) end = Math.max(end, at + length)
      }
      expect((await shadow.commit()).bytes).toBe(end)
      expect(fs.readFileSync(file).equals(model.subarray(0, end))).toBe(true)
    })
    await fc.assert(property, { seed: SEED, numRuns: 60 })
  })

  test('a buffer may be reused once its write has resolved', async () => {
    const { file, read } = sandbox()
    const shadow = await File.open(file)
    const buffer = Buffer.alloc(2)
    for (const letter of 'abc') await shadow.write(buffer.fill(letter))
    await shadow.commit()
    expect(read('f')).toBe('aabbcc')
  })

  test.each([
    ['appends', 'printf b >> "$0"', 'abc'],
    ['truncates', 'printf BB > "$0"', 'BBc'],
    ['replaces', 'sed -i s/a/A/ "$0"', 'Ac'],
  ])('a program that %s shadowPath has its work committed', async (_, script, expected) => {
    const { file, contents } = sandbox({ f: 'old' })
    const shadow = await File.open(file)
    await shadow.write('a')
    execFileSync('sh', ['-c', script, shadow.shadowPath])
    await shadow.write('c')
    expect((await shadow.commit()).bytes).toBe(expected.length)
    expect(contents()).toEqual({ f: expected })
  })
})

test('a blocking call refuses an async callback', () => {
  const { file, contents } = sandbox({ f: 'old' })
  expect(() => withShadowFileSync(file, async () => {})).toThrow(/returned a promise/)
  expect(contents()).toEqual({ f: 'old' })
})

describe('streams', () => {
  async function* failsMidway() {
    yield 'half'
    throw new Error('source failed')
  }

  test('writeFile takes async iterables, Node streams and web streams', async () => {
    const { file, read } = sandbox()
    await writeFile(file, Readable.from(['a', 'b']))
    expect(read('f')).toBe('ab')
    await writeFile(file, new Blob(['web']).stream())
    expect(read('f')).toBe('web')
  })

  test('a source that fails keeps the original', async () => {
    const { file, at, contents } = sandbox({ f: 'old' })
    await expect(writeFile(file, failsMidway())).rejects.toThrow('source failed')
    await expect(writeFile(file, fs.createReadStream(at('missing')))).rejects.toThrow('ENOENT')
    expect(contents()).toEqual({ f: 'old' })
  })

  test('an abort ends a write whose source has stalled', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const controller = new AbortController()
    async function* stalls() {
      yield 'half'
      controller.abort()
      await new Promise(() => {})
    }
    await expect(writeFile(file, stalls(), { signal: controller.signal })).rejects.toThrow('aborted')
    expect(contents()).toEqual({ f: 'old' })
  })

  test.each([
    ['a pipeline', (file) => pipeline(Readable.from(['a', 'b']), file.writable())],
    ['a stream left open', (file) => file.writable().write('ab')],
    ['a pipe that is not awaited', (file) => Readable.from(['a', 'b']).pipe(file.writable())],
  ])('the commit waits for %s', async (_, use) => {
    const { file, contents } = sandbox()
    await withShadowFile(file, use)
    expect(contents()).toEqual({ f: 'ab' })
  })

  test.each([
    ['is destroyed', (file) => void file.writable().destroy()],
    [
      'is in a pipeline whose error was caught',
      (file) => pipeline(failsMidway(), file.writable()).catch(() => {}),
    ],
    [
      'is piped from a source that fails',
      (file) =>
        Readable.from(failsMidway())
          .on('error', () => {})
          .pipe(file.writable()),
    ],
    [
      'is piped from a source that is destroyed',
      (file) => {
        const source = new PassThrough()
        source.pipe(file.writable())
        source.destroy()
      },
    ],
    [
      'is fed by a pipeline that is not awaited',
      (file) => void pipeline(failsMidway(), file.writable()).catch(() => {}),
    ],
  ])('nothing is published if writable() %s', async (_, use) => {
    const { file, contents } = sandbox({ f: 'old' })
    await expect(withShadowFile(file, use)).rejects.toThrow()
    expect(contents()).toEqual({ f: 'old' })
  })

  test('memory stays flat under backpressure', async () => {
    const { file } = sandbox()
    const peak = await run(
      async ({ sf, require, watchMemory }, file) => {
        const peak = watchMemory()
        function* chunks() {
          for (let i = 0; i < 8192; i++) yield Buffer.alloc(65536, i)
        }
        const pour = (shadow) => require('node:stream/promises').pipeline(chunks(), shadow.writable())
        await sf.withShadowFile(file, pour, { durability: 'none' })
        return peak()
      },
      [file],
    )
    expect(fs.statSync(file).size).toBe(512 * 1024 * 1024)
    expect(peak).toBeLessThan(200)
  })
})

test('small writes are gathered into few system calls', async () => {
  const { file } = sandbox()
  const calls = await run(
    async ({ sf, intercept }, file) => {
      let calls = 0
      intercept((name) => (calls += name.startsWith('write')))
      await sf.withShadowFile(file, async (shadow) => {
        for (let i = 0; i < 10_000; i++) await shadow.write('0123456789')
      })
      return calls
    },
    [file],
  )
  expect([calls, fs.statSync(file).size]).toEqual([2, 100_000])
})

describe('a write that the kernel cuts short', () => {
  const overflow = async ({ sf, fs, sh, attempt }, dir, mount) => {
    if (mount) sh('mount -t tmpfs -o size=64k none "$1"', dir)
    const [file, data] = [`${dir}/f`, Buffer.alloc(300_000)]
    fs.writeFileSync(file, 'old')
    const errors = [
      await attempt(() => sf.writeFile(file, data)),
      await attempt(() => sf.writeFileSync(file, data)),
      await attempt(() => sf.withShadowFile(file, (shadow) => void shadow.write(data))),
    ]
    return { errors, left: fs.readdirSync(dir), content: fs.readFileSync(file, 'utf8') }
  }
  const intact = (code, file) => ({
    errors: Array(3).fill(
      expect.objectContaining({ code, path: file, message: expect.stringContaining(`'${file}'`) }),
    ),
    left: ['f'],
    content: 'old',
  })

  test('is ENOSPC on a full disk, with the original intact', async (context) => {
    needs(context, 'namespaces')
    const { dir, file } = sandbox()
    expect(await run(overflow, [dir, true], { prefix: NEW_MOUNTS })).toEqual(intact('ENOSPC', file))
  })

  test('is EFBIG under a file size limit, with the original intact', async () => {
    const { dir, file } = sandbox()
    expect(await run(overflow, [dir, false], { prefix: ulimit('-f 100') })).toEqual(intact('EFBIG', file))
  })
})
