import { execFileSync } from 'node:child_process'
import { describe, expect, test } from 'vitest'
import { run, start, ulimit } from '../support/child.js'
import { sandbox } from '../support/files.js'

const midWrite = async ({ sf, say, hear, require }, file, then) => {
  if (then === 'on' || then === 'once') process[then]('SIGINT', () => say('handled'))
  if (then === 'signal-exit') require('signal-exit').onExit(() => say('handled'))
  const shadow = await sf.ShadowFile.open(file, { lock: true })
  await shadow.write('new')
  say('open')
  await hear()
  if (then === 'exit') process.exit(3)
  if (then === 'throw') throw new Error('uncaught')
  if (then !== 'forget') await shadow.commit()
}

describe('a process that ends during a write leaves no shadow or lock, and ends as it would have', () => {
  test.each([
    ['exit', 3],
    ['throw', 1],
    ['forget', 0],
  ])('%s', async (how, status) => {
    const { file, contents } = sandbox({ f: 'old' })
    const child = start(midWrite, [file, how])
    await child.next()
    child.send()
    expect([await child.exited, contents()]).toEqual([status, { f: 'old' }])
  })

  test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])('%s', async (signal) => {
    const { file, contents } = sandbox({ f: 'old' })
    const child = start(midWrite, [file])
    await child.next()
    expect([await child.kill(signal), contents()]).toEqual([signal, { f: 'old' }])
  })

  test('SIGINT, with signal-exit listening too', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const child = start(midWrite, [file, 'signal-exit'])
    await child.next()
    expect([await child.kill('SIGINT'), await child.next(), contents()]).toEqual([
      'SIGINT',
      'handled',
      { f: 'old' },
    ])
  })

  test('exit while shadows are still being created', async () => {
    const { dir, list } = sandbox()
    await run(
      ({ sf, say, intercept }, dir) => {
        let opens = 0
        intercept(
          (name) => name === 'open' && ++opens === 10 && void queueMicrotask(() => process.exit(say(true))),
        )
        for (let i = 0; i < 50; i++) sf.writeFile(`${dir}/${i}`, 'x')
      },
      [dir],
    )
    expect(list().filter((name) => name.startsWith('.'))).toEqual([])
  })
})

test.each(['on', 'once'])(
  "an application's own process.%s handler decides, and the write goes on",
  async (how) => {
    const { file, contents } = sandbox({ f: 'old' })
    const child = start(midWrite, [file, how])
    await child.next()
    child.kill('SIGINT')
    expect(await child.next()).toBe('handled')
    child.send()
    expect([await child.exited, contents()]).toEqual([0, { f: 'new' }])
  },
)

test.each([
  ['blocking writes', 'writeFileSync', false],
  ['blocking writes after async ones', 'writeFileSync', true],
  ['async writes', 'writeFile', false],
])('Ctrl-C ends a loop of %s', async (_, write, warm) => {
  const { file, read } = sandbox()
  const child = start(
    async ({ sf, say }, file, write, warm) => {
      for (let i = 0; warm && i < 5; i++) await sf.writeFile(file, 'whole')
      for (let i = 0; ; i++) {
        const writing = sf[write](file, 'whole', { lock: true })
        if (writing.then) await writing
        if (i === 3) say('looping')
      }
    },
    [file, write, warm],
  )
  await child.next()
  expect([await child.kill('SIGINT'), read('f')]).toEqual(['SIGINT', 'whole'])
})

test('importing the package adds no listener and patches nothing', async () => {
  const script = `
    const fs = require('node:fs')
    const state = () => [process.eventNames(), process.emit, process.cwd, process.reallyExit, fs.close, fs.closeSync]
    const before = state()
    require('shadowfile'), require('shadowfile/write-file-atomic')
    console.log(require('node:util').isDeepStrictEqual(before, state()))`
  expect(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' })).toBe('true\n')
})

test.each([
  ['writes', 10_000],
  ['updates and appends', 1500],
])('concurrent %s succeed under ulimit -n 128, and nothing leaks', async (kind, count) => {
  const { dir, list, read } = sandbox()
  const { before, after } = await run(
    async ({ sf, fs, descriptors }, dir, kind, count) => {
      process.on('warning', () => process.exit(9))
      const state = () => [descriptors(dir), ...['exit', 'SIGINT'].map((name) => process.listenerCount(name))]
      const { signal } = new AbortController()
      if (kind !== 'writes') for (let i = 0; i < count; i++) fs.writeFileSync(`${dir}/${i}`, i % 3 ? '0' : '')
      // Node has an exit listener of its own while this script loads.
      await new Promise(setImmediate)
      const before = state()
      const write = (_, i) => {
        if (kind === 'writes') return sf.writeFile(`${dir}/${i}`, `${i}`, { signal })
        if (i % 3 === 0) return sf.writeFile(`${dir}/${i}`, `${i}`, { flag: 'a', backup: '~', lock: true })
        return i % 3 === 1
          ? sf.updateJson(`${dir}/${i}`, () => i)
          : sf.rewriteLines(`${dir}/${i}`, () => `${i}`)
      }
      await Promise.all(Array.from({ length: count }, write))
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate)
      return { before, after: state() }
    },
    [dir, kind, count],
    { prefix: ulimit('-n 128') },
  )
  expect(after).toEqual(before)
  const names = list().filter((name) => !name.endsWith('~'))
  expect([names.length, names.filter((name) => read(name) !== name)]).toEqual([count, []])
})

test('threads that write one file never mix their bytes', async () => {
  const { file, contents } = sandbox()
  const codes = await run(
    ({ thread }, file) => {
      const writer = async ({ sf, fs }, file, letter) => {
        for (let i = 0; i < 50; i++) {
          await sf.writeFile(file, Array(3).fill(letter.repeat(30_000)), { durability: 'none' })
          if (!/^(a{90000}|b{90000}|c{90000})$/.test(fs.readFileSync(file, 'utf8'))) throw new Error('torn')
        }
      }
      return Promise.all(
        [...'abc'].map(
          (letter) => new Promise((resolve) => thread(writer, file, letter).on('exit', resolve)),
        ),
      )
    },
    [file],
  )
  expect([codes, Object.keys(contents())]).toEqual([[0, 0, 0], ['f']])
})
