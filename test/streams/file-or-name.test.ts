import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { PassThrough, Readable, Writable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { pathToFileURL } from 'node:url'
import { fileOrName, openInput, openOutput, ShadowFile } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { AS_WINDOWS } from '../platform-faults/pretend.js'
import { run, start } from '../support/child.js'
import { sandbox } from '../support/files.js'

async function* upper(source) {
  for await (const chunk of source) yield Buffer.from(chunk).toString().toUpperCase()
}
const shouter = (mode, options) =>
  fileOrName(['r', mode], (input, output) => pipeline(input, upper, output), options)
const shout = shouter('sw')
const boom = new Error('boom')

test('one path can be input and shadowed output', async () => {
  const { file, contents } = sandbox({ f: 'a'.repeat(300_000) })
  await shout(file, pathToFileURL(file))
  await shouter('sa')(Readable.from(['b']), file)
  expect(contents()).toEqual({ f: `${'A'.repeat(300_000)}B` })
})

test('plain modes write into the existing inode', async () => {
  const { at, read } = sandbox({ in: 'a', out: 'a longer text' })
  const { ino } = fs.statSync(at('out'))
  await shouter('w')(at('in'), at('out'))
  await shouter('a')(at('in'), at('out'))
  expect([read('out'), fs.statSync(at('out')).ino]).toEqual(['AA', ino])
})

test('with a lock, the input is read under it', async () => {
  const { file, contents } = sandbox({ f: '0' })
  const add = fileOrName(
    ['r', 'sw'],
    async (input, output) => output.write(`${Number(await text(input)) + 1}`),
    { lock: true },
  )
  await Promise.all(Array.from({ length: 10 }, () => add(file, file)))
  expect(contents()).toEqual({ f: '10' })
})

test('this, other arguments, undefined and the result pass through', async () => {
  const { file } = sandbox({ f: 'a' })
  const object = {
    method: fileOrName([null, 'r', 'sw'], async function (first, input, output, last) {
      return [this, first, await text(input), output, last]
    }),
  }
  expect(await object.method('-', file, undefined, 'x')).toEqual([object, '-', 'a', undefined, 'x'])
  expect(await fileOrName(text)(file)).toBe('a')
})

describe("what is the caller's stays open", () => {
  test('Node streams, with no listener left on them', async () => {
    const output = new PassThrough()
    const listeners = () => output.eventNames().map((name) => [name, output.listenerCount(name)])
    const before = listeners()
    for (const word of ['a', 'b']) await shout(Readable.from([word]), output)
    expect(listeners()).toEqual(before)
    expect(await text(output.end('!'))).toBe('AB!')
  })

  test('a Node stream that was read in part still has the rest', async () => {
    const source = new PassThrough()
    source.write('one')
    const first = fileOrName(async (input) => {
      await new Promise((resolve) => input.once('readable', resolve))
      return String(input.read(1))
    })
    expect(await first(source)).toBe('o')
    expect(await text(source.end('two'))).toBe('netwo')
  })

  test('web streams', async () => {
    const chunks = []
    const [input, output] = [
      new Blob(['a']).stream(),
      new WritableStream({ write: (chunk) => void chunks.push(chunk) }),
    ]
    await shout(input, output)
    await output.getWriter().write('!')
    expect([input.locked, chunks.join('')]).toEqual([false, 'A!'])
  })

  test('FileHandles', async () => {
    const { at, read } = sandbox({ in: 'ab' })
    const [input, output] = [await fs.promises.open(at('in')), await fs.promises.open(at('out'), 'w')]
    await input.read(Buffer.alloc(1))
    await shout(input, output)
    await output.write('!')
    expect([(await input.stat()).size, read('out')]).toEqual([2, 'B!'])
    await Promise.all([input.close(), output.close()])
  })

  test('a ShadowFile, which is not committed for them, and cannot be after a failure', async () => {
    const { file, read, contents } = sandbox({ f: 'a' })
    const shadow = await ShadowFile.open(file)
    await shout(file, shadow)
    await shadow.write('!')
    expect(read('f')).toBe('a')
    await shadow.commit()
    const second = await ShadowFile.open(file)
    await expect(fileOrName(['w'], () => Promise.reject(boom))(second)).rejects.toBe(boom)
    await expect(second.commit()).rejects.toMatchObject({ code: 'EINCOMPLETE' })
    expect(contents()).toEqual({ f: 'A!' })
  })

  test('stdin and stdout, and an unfinished stdin does not keep the process alive', async () => {
    const child = start(async ({ sf, require }) => {
      async function* firstChunk(source) {
        for await (const chunk of source) return yield chunk
      }
      const { pipeline } = require('node:stream/promises')
      await sf.fileOrName(['r', 'sw'], (input, output) => pipeline(firstChunk(input), output))('-', '-')
      process.stdout.write('"after"\n')
    })
    child.send('"copied"')
    expect([await child.rest(), await child.exited]).toEqual([['copied', 'after'], 0])
  })
})

describe('a failure', () => {
  test('discards a shadow, and flushes a plain output', async () => {
    const { at, contents } = sandbox({ a: 'old', b: 'old' })
    const fails = fileOrName(['sw', 'w'], (...outputs) => {
      for (const output of outputs) output.write('new')
      throw boom
    })
    await expect(fails(at('a'), at('b'))).rejects.toBe(boom)
    expect(contents()).toEqual({ a: 'old', b: 'new' })
  })

  test.each([
    ['is caught by the function', (input, output) => text(input).catch(() => output.write('partial'))],
    ['is hidden by pipe', (input, output) => input.pipe(new PassThrough()).pipe(output)],
  ])('of the input that %s still discards', async (_, fn) => {
    const { file, contents } = sandbox({ f: 'old' })
    const source = new Readable({ read: () => source.destroy(boom) })
    await expect(fileOrName(['r', 'sw'], fn)(source, file)).rejects.toBe(boom)
    expect(contents()).toEqual({ f: 'old' })
  })

  test("of the caller's output is reported", async () => {
    await expect(
      shout(Readable.from(['a']), new Writable({ write: (_, __, done) => done(boom) })),
    ).rejects.toBe(boom)
  })

  test('to open a later argument damages nothing and leaks nothing', async () => {
    const { dir, contents } = sandbox({ in: 'old', plain: 'old', shadowed: 'old' })
    const { codes, leaked } = await run(
      async ({ sf, descriptors }, dir) => {
        const before = descriptors(dir)
        const codes = []
        for (const [mode, last] of [
          ['r', 'missing'],
          ['r', '.'],
          ['w', 'no/such'],
          ['sw', 'no/such'],
          ['w', 7],
        ]) {
          const names = ['in', 'plain', 'created', 'shadowed', last].map((name) =>
            name === 7 ? name : `${dir}/${name}`,
          )
          await sf
            .fileOrName(['r', 'w', 'w', 'sw', mode], () => {})(...names)
            .catch(({ code }) => codes.push(code))
        }
        return { codes, leaked: descriptors(dir) - before }
      },
      [dir],
    )
    expect([codes, leaked]).toEqual([['ENOENT', 'EISDIR', 'ENOENT', 'ENOENT', 'ERR_INVALID_ARG_VALUE'], 0])
    expect(contents()).toEqual({ in: 'old', plain: 'old', shadowed: 'old' })
  })
})

test.each(['w', 'a'])("plain '%s' on an input is refused, however the input is given", async (mode) => {
  const { file, at, read } = sandbox({ f: 'old' })
  fs.linkSync(file, at('link'))
  const [handle, stream] = [await fs.promises.open(file), fs.createReadStream(file)]
  for (const input of [file, at('link'), handle, stream])
    await expect(shouter(mode)(input, file)).rejects.toThrow("Use mode 'sw'")
  expect([read('f'), await text(stream)]).toEqual(['old', 'old'])
  await handle.close()
})

test('a FIFO or a device is written directly', async () => {
  const { file, at } = sandbox({ f: 'a' })
  execFileSync('mkfifo', [at('fifo')])
  const [received] = await Promise.all([fs.promises.readFile(at('fifo'), 'utf8'), shout(file, at('fifo'))])
  await shout(file, '/dev/null')
  expect([received, fs.statSync(at('fifo')).isFIFO()]).toEqual(['A', true])
})

describe('a generator', () => {
  async function* copy(input, output) {
    for await (const chunk of upper(input)) {
      output.write(chunk)
      yield chunk.length
    }
  }

  test('commits by running to its end, and discards if stopped early', async () => {
    const { file, read, contents } = sandbox({ f: 'a'.repeat(100_000) })
    const wrapped = fileOrName(['r', 'sw'], copy)
    for await (const _ of wrapped(file, file)) break
    expect(contents()).toEqual({ f: 'a'.repeat(100_000) })
    for await (const _ of wrapped(file, file)) expect(read('f')[0]).toBe('a')
    expect(contents()).toEqual({ f: 'A'.repeat(100_000) })
  })

  test('behind a plain function is refused, as it would commit an empty file', async () => {
    const { file, contents } = sandbox({ f: 'a' })
    await expect(fileOrName(['r', 'sw'], (...args) => copy(...args))(file, file)).rejects.toThrow(
      'async function*',
    )
    expect(contents()).toEqual({ f: 'a' })
  })
})

test('bad modes are refused when wrapping', () => {
  expect(() => fileOrName(['rw'], () => {})).toThrow('the modes must be')
})

test('openOutput needs a commit, and openInput closes its file on dispose', async () => {
  const { file, contents } = sandbox({ f: 'old' })
  const dropped = await openOutput(file)
  dropped.write('dropped')
  await dropped[Symbol.asyncDispose]()
  await expect(dropped.commit()).rejects.toMatchObject({ code: 'ECLOSED' })
  const [input, output] = [await openInput(file), await openOutput(file, 'sa', { backup: '~' })]
  await pipeline(input, output)
  expect(await output.commit()).toMatchObject({ bytes: 6, durable: true })
  await output[Symbol.asyncDispose]()
  expect(contents()).toEqual({ f: 'oldold', 'f~': 'old' })
  const unread = await openInput(file)
  await unread[Symbol.asyncDispose]()
  expect(unread.closed).toBe(true)
})

test("plain 'w' on an input is refused where stat and fstat disagree about the device", async () => {
  const { file, at, contents } = sandbox({ f: 'old', other: 'old' })

  const codes = await run(
    async ({ sf, fs }, file, other) => {
      const { stat, statSync } = fs
      const onOtherDevice = (stats) =>
        stats && Object.assign(stats, { dev: typeof stats.dev === 'bigint' ? 0n : 0 })
      fs.statSync = (...args) => onOtherDevice(statSync(...args))
      fs.stat = (...args) =>
        stat(...args.slice(0, -1), (error, stats) => args.at(-1)(error, onOtherDevice(stats)))

      // A stream that is not open yet is known only by its path.
      const unopened = (path) => fs.createReadStream(path, { fs: { ...fs, open() {} } })
      const write = (input, output) =>
        sf
          .fileOrName(['r', 'w'], (_, stream) => void stream.write('new'))(input, output)
          .then(
            () => 'written',
            ({ code }) => code,
          )

      const inputs = [unopened(file), fs.createReadStream(file), file]
      return [
        ...(await Promise.all(inputs.map((input) => write(input, file)))),
        await write(unopened(file), other),
      ]
    },
    [file, at('other')],
    AS_WINDOWS,
  )

  expect([codes, contents()]).toEqual([['EINVAL', 'EINVAL', 'EINVAL', 'written'], { f: 'old', other: 'new' }])
})

test.each(['w', 'a', 'sw', 'sa'])(
  "an input and a '%s' output that are busy for a moment are waited for",
  async (mode) => {
    const { at, read } = sandbox({ in: 'new', out: 'old ' })

    const refusals = await run(
      async ({ sf, intercept, require }, mode, names) => {
        const refused = []
        intercept((call, [path]) => {
          if (call !== 'open' || !names.includes(path) || refused.includes(path)) return undefined
          refused.push(path)
          return 'EBUSY'
        })

        await sf.fileOrName(['r', mode], require('node:stream/promises').pipeline)(...names)
        return refused.length
      },
      [mode, [at('in'), at('out')]],
    )

    expect(refusals).toBeGreaterThanOrEqual(mode === 'sw' ? 1 : 2)
    expect(read('out')).toBe(mode.endsWith('a') ? 'old new' : 'new')
  },
)

test.each([
  ['sw', 'b', 'NEW'],
  ['sa', 'a', 'newNEW'],
  ['a', 'a', 'newNEW'],
])(
  "mode '%s' recovers an interrupted transaction before it builds on the file",
  async (mode, source, expected) => {
    const { dir, at, read } = sandbox({ a: 'old', b: 'old' })
    async function dieBetweenRenames({ sf, fs }) {
      const { rename, renameSync } = fs
      fs.rename = (from, to, done) => {
        if (to.endsWith('/a')) process.kill(process.pid, renameSync(from, to) ?? 'SIGKILL')
        if (!to.endsWith('/b')) rename(from, to, done)
      }
      await sf.withTransaction(['a', 'b'], (tx) =>
        Promise.all(['a', 'b'].map((name) => tx.writeFile(name, 'new'))),
      )
    }
    await start(dieBetweenRenames, [], { cwd: dir }).exited
    expect(read('b')).toBe('old')

    await shouter(mode)(at(source), at('b'))

    expect(read('b')).toBe(expected)
  },
)
