import { AsyncResource } from 'node:async_hooks'
import fs from 'node:fs'
import { inspectLock, ShadowFile, ShadowFileSync, withLock, writeFile, writeFileSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { NEW_MOUNTS, run } from '../support/child.js'
import { failure, modeOf, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

describe.each([
  ['async', writeFile, ShadowFile],
  ['blocking', writeFileSync, ShadowFileSync],
])('%s', (_, write, File) => {
  test("'wx' never replaces, even a file that appears after the open", async () => {
    const { file, at, contents } = sandbox()
    const late = await File.open(file, { flag: 'wx' })
    await write(file, 'first', { flag: 'wx' })
    fs.symlinkSync('nowhere', at('link'))
    for (const work of [
      () => late.commit(),
      () => write(file, 'x', { flag: 'wx' }),
      () => write(at('link'), 'x', { flag: 'wx' }),
    ])
      expect((await failure(work)).code).toBe('EEXIST')
    expect(contents()).toEqual({ f: 'first', link: null })
  })

  test.each([0o600, 0o644, 0o666, 0o4755])(
    "'a' and 'r+' start from a copy, and keep mode %d",
    async (mode) => {
      const { file, at, contents } = sandbox({ f: 'abc' })
      fs.chmodSync(file, mode)
      expect((await write(file, 'de', { flag: 'a' })).bytes).toBe(5)
      expect((await write(file, 'X', { flag: 'r+' })).bytes).toBe(5)
      await write(at('g'), 'new', { flag: 'a' })
      expect((await failure(() => write(at('h'), 'x', { flag: 'r+' }))).code).toBe('ENOENT')
      expect([contents(), modeOf(file)]).toEqual([{ f: 'Xbcde', g: 'new' }, mode])
    },
  )

  test('a missing directory is an error that names mkdir, which makes it', async () => {
    const { at, read } = sandbox()
    expect((await failure(() => write(at('a/b/f'), 'x'))).message).toMatch(/ENOENT.*a\/b\/f.*mkdir: true/)
    expect((await write(at('a/b/f'), 'x', { mkdir: true, lock: true })).durable).toBe(true)
    expect(read('a/b/f')).toBe('x')
  })

  test.each(['rename', 'overwrite'])('backup keeps the old version under %s', async (replace) => {
    const { file, contents } = sandbox()
    await write(file, 'one', { backup: '.bak', replace, mode: 0o600 })
    expect(contents()).toEqual({ f: 'one' })
    await write(file, 'two', { backup: '.bak', replace })
    await write(file, 'three', { backup: '.bak', replace, detectConflict: true })
    await write(file, 'three', { backup: '.bak', replace, skipIfUnchanged: true })
    expect([contents(), modeOf(`${file}.bak`)]).toEqual([{ f: 'three', 'f.bak': 'two' }, 0o600])
  })

  test('skipIfUnchanged keeps the inode and mtime of identical bytes only', async () => {
    const { file, contents } = sandbox({ f: 'same' })
    const { ino, mtimeMs } = fs.statSync(file)
    expect((await write(file, 'same', { skipIfUnchanged: true })).changed).toBe(false)
    expect(fs.statSync(file)).toMatchObject({ ino, mtimeMs })
    expect((await write(file, 'same', { skipIfUnchanged: true, mode: 0o600 })).changed).toBe(true)
    expect((await write(file, 'samE', { skipIfUnchanged: true })).changed).toBe(true)
    expect(contents()).toEqual({ f: 'samE' })
  })

  test.each([
    ['appended to', { f: 'old' }, (file) => fs.appendFileSync(file, '!'), { f: 'old!' }],
    ['replaced', { f: 'old' }, (file) => writeFileSync(file, 'NEW'), { f: 'NEW' }],
    ['removed', { f: 'old' }, (file) => fs.rmSync(file), {}],
    ['created', {}, (file) => fs.writeFileSync(file, 'theirs'), { f: 'theirs' }],
  ])('detectConflict keeps a target that was %s', async (_, before, interfere, after) => {
    const { file, contents } = sandbox(before)
    const shadow = await File.open(file, { detectConflict: true, backup: '.bak' })
    await shadow.write('ours')
    interfere(file)
    expect((await failure(() => shadow.commit())).code).toBe('ECONFLICT')
    expect(contents()).toEqual(after)
  })

  test("hard links are split with a warning, or kept by replace: 'auto'", async () => {
    const { file, at, contents } = sandbox({ f: 'the old text' })
    expect((await write(file, 'first version', { replace: 'auto' })).atomic).toBe(true)
    fs.linkSync(file, at('g'))
    expect(await write(file, 'both', { replace: 'auto' })).toMatchObject({ atomic: false, warnings: [] })
    expect(contents()).toEqual({ f: 'both', g: 'both' })
    expect((await write(file, 'one')).warnings).toEqual([expect.stringContaining('hard link')])
    expect(contents()).toEqual({ f: 'one', g: 'both' })
  })

  test('an error from onCommit says committed, and the lock is released', async () => {
    const { file, contents } = sandbox()
    const onCommit = () => {
      throw new Error('upload failed')
    }
    expect(await failure(() => write(file, 'new', { lock: true, onCommit }))).toMatchObject({
      message: 'upload failed',
      committed: true,
    })
    expect(contents()).toEqual({ f: 'new' })
  })
})

test('onCommit is awaited after the commit, with the lock still held', async () => {
  const { file, read } = sandbox()
  let seen
  async function onCommit({ durable }) {
    seen = [(await inspectLock(`${file}.lock`)).state, durable, read('f')]
  }
  await writeFile(file, 'new', { lock: true, onCommit })
  expect(seen).toEqual(['held', true, 'new'])
})

test("a bind-mounted file gets an EBUSY that names replace: 'auto', which works", async (context) => {
  needs(context, 'namespaces')
  const { dir, contents } = sandbox({ f: '', host: 'the old text' })
  const [refused, done] = await run(
    async ({ sf, sh, attempt }, dir) => {
      sh('mount --bind "$1/host" "$1/f"', dir)
      const write = (options) => attempt(() => sf.writeFile(`${dir}/f`, 'new', options))
      return [await write(), await write({ replace: 'auto', backup: '.bak' })]
    },
    [dir],
    { prefix: NEW_MOUNTS },
  )
  expect(refused).toMatchObject({
    code: 'EBUSY',
    message: expect.stringMatching(/mount point.*replace: 'auto'/),
  })
  expect(done.value).toMatchObject({ atomic: false, durable: true })
  expect(contents()).toEqual({ f: '', host: 'new', 'f.bak': 'the old text' })
})

test("without hard links, 'wx', backup and the lock still work", async () => {
  const { file, contents } = sandbox()
  const [first, second] = await run(
    async ({ sf, intercept, attempt }, file) => {
      intercept((name) => name === 'link' && 'EPERM')
      const create = () => attempt(() => sf.writeFile(file, 'one', { flag: 'wx', lock: true }))
      const results = [await create(), await create()]
      await sf.writeFile(file, 'two', { backup: '.bak' })
      return results
    },
    [file],
  )
  expect([first.value.atomic, second.code]).toEqual([false, 'EEXIST'])
  expect(contents()).toEqual({ f: 'two', 'f.bak': 'one' })
})

describe('call order', () => {
  test('writes to one file land in it, under any spelling and after a failure', async () => {
    const { file, at, dir, read } = sandbox()
    fs.symlinkSync('f', at('link'))
    const names = [file, at('link'), `${dir}/./f`]
    const writes = Array.from({ length: 60 }, (_, i) =>
      writeFile(names[i % 3], i === 30 ? [null] : `${i},`, { flag: 'a' }),
    )
    await Promise.allSettled(writes)
    expect(read('f')).toBe([...writes.keys()].map((i) => (i === 30 ? '' : `${i},`)).join(''))
  })

  test('coalesce merges queued writes, and none settles before its data or later data is there', async () => {
    const { file, read } = sandbox()
    let commits = 0
    const options = { coalesce: true, onCommit: () => commits++ }
    const write = async (_, i) => (await writeFile(file, `${i}`, options)).durable && Number(read('f')) >= i
    expect(await Promise.all(Array.from({ length: 1000 }, write))).toEqual(Array(1000).fill(true))
    expect(read('f')).toBe('999')
    expect(commits).toBeLessThanOrEqual(2)
  })

  test('coalesce drops neither an append nor a write with other options', async () => {
    const { file, read } = sandbox()
    const options = [{}, { mode: 0o600 }, {}, { flag: 'a' }, { flag: 'a' }]
    await Promise.all(options.map((each, i) => writeFile(file, `${i}`, { ...each, coalesce: true })))
    expect([read('f'), modeOf(file)]).toEqual(['234', 0o600])
  })

  test('merged writes share a failure', async () => {
    const { at } = sandbox()
    const results = await Promise.allSettled(
      [1, 2, 3, 4].map((i) => writeFile(at('no/f'), `${i}`, { coalesce: true })),
    )
    expect(results.map(({ reason }) => reason.code)).toEqual(Array(4).fill('ENOENT'))
  })

  test('a write inside withLock does not wait behind one that waits for that lock', async () => {
    const { file, read } = sandbox()
    const append = (text) => writeFile(file, text, { lock: true, flag: 'a' })
    const fromOutside = AsyncResource.bind(append)
    const [outside] = await withLock(`${file}.lock`, async () => [
      fromOutside('outside'),
      await append('inside,'),
    ])
    await outside
    expect(read('f')).toBe('inside,outside')
  })
})
