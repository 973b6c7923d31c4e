// Mounts on which fs.writeFile and rename work, and little else does.
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { modeOf, sandbox } from '../support/files.js'
import { AS_WINDOWS, FORMS } from './pretend.js'

/** Calls `sf[name](...args)` while the `calls` fail with `code`. */
async function refusing({ sf, intercept, attempt }, calls, code, name, args) {
  intercept((call) => calls.includes(call) && code)
  return attempt(() => sf[name](...args))
}

describe.each(FORMS)('%s', (_, form) => {
  const write = (calls, code, args, options) =>
    run(refusing, [calls, code, `writeFile${form}`, args], options)

  test.each(['ENOENT', 'EPERM', 'ENOTSUP', 'ENOSYS'])(
    'a chmod that answers %s is a warning',
    async (code) => {
      const { file, contents } = sandbox({ f: 'old' })
      fs.chmodSync(file, 0o4777)

      const { value, message } = await write(['fchmod', 'chmod'], code, [file, 'new'])

      expect([message, contents()]).toEqual([undefined, { f: 'new' }])
      expect(value.warnings).toEqual([expect.stringMatching(/mode/)])
    },
  )

  test.each([
    ['a', 'old new'],
    ['r+', ' new'],
  ])("flag '%s' works where chmod, and so copyFile, is refused", async (flag, content) => {
    const { file, contents } = sandbox({ f: 'old' })

    const { message } = await write(['fchmod', 'chmod', 'copyFile'], 'EPERM', [file, ' new', { flag }])

    expect([message, contents()]).toEqual([undefined, { f: content }])
  })

  test('an overwrite asks for no mode that the file has already', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    fs.chmodSync(file, 0o644)

    const { message } = await write(['fchmod'], 'EPERM', [file, 'new', { replace: 'overwrite', mode: 0o644 }])

    expect([message, contents()]).toEqual([undefined, { f: 'new' }])
  })

  test('a mode is set by path where fchmod alone is refused', async () => {
    const { file } = sandbox({ f: 'old' })
    fs.chmodSync(file, 0o660)

    const { value } = await write(['fchmod'], 'ERR_ACCESS_DENIED', [file, 'new'])

    expect([value.warnings, modeOf(file)]).toEqual([[], 0o660])
  })

  test('an append to a large file works where copyFile is refused', async () => {
    const old = 'o'.repeat(300_000)
    const { file, contents } = sandbox({ f: old })

    const { message } = await write(['copyFile'], 'ENOSYS', [file, 'new', { flag: 'a' }])

    expect([message, contents()]).toEqual([undefined, { f: `${old}new` }])
  })

  test('an overwrite whose mode is refused warns, unless the old mode would expose the new content', async () => {
    const { file, read } = sandbox({ f: 'old' })
    const overwrite = (mode) =>
      write(['fchmod', 'chmod'], 'EPERM', [file, `${mode}`, { replace: 'overwrite', mode }])
    fs.chmodSync(file, 0o640)

    const [wider, narrower] = [await overwrite(0o644), await overwrite(0o600)]

    expect(wider.value.warnings).toEqual([expect.stringContaining('mode 644')])
    expect([narrower.code, read('f')]).toEqual(['EPERM', `${0o644}`])
  })

  test.each([
    ['new', {}],
    ['new', { replace: 'overwrite' }],
    ['new', { lock: true, backup: '.bak' }],
    ['old', { skipIfUnchanged: true }],
  ])('EISDIR from fsync is durable: false for %j with %j', async (data, options) => {
    const { file, read } = sandbox({ f: 'old' })

    const { value } = await write(['fsync'], 'EISDIR', [file, data, options], AS_WINDOWS)

    expect([value.durable, read('f')]).toEqual([false, data])
    expect(value.warnings).toContainEqual(expect.stringContaining('it cannot be fsynced'))
  })

  describe.each([[['rename']], [['rename', 'link']]])('where %j gives EXDEV', (calls) => {
    test('the default fails, and names the way out', async () => {
      const { file, contents } = sandbox({ f: 'old' })

      const { code, message } = await write(calls, 'EXDEV', [file, 'new'])

      expect([code, contents()]).toEqual(['EXDEV', { f: 'old' }])
      expect(message).toContain("replace: 'auto'")
    })

    test.each(['auto', 'overwrite'])(
      "replace '%s' writes in place, under a lock and with a backup",
      async (replace) => {
        const { file, contents } = sandbox({ f: 'longer', 'f.bak': 'older' })
        const { ino } = fs.statSync(file)

        const { value } = await write(calls, 'EXDEV', [file, 'new', { replace, lock: true, backup: '.bak' }])

        expect(value).toMatchObject({ atomic: false, durable: true, warnings: [] })
        expect([contents(), fs.statSync(file).ino]).toEqual([{ f: 'new', 'f.bak': 'longer' }, ino])
      },
    )

    test.each([
      ['auto', 'w'],
      ['overwrite', 'a'],
      ['auto', 'wx'],
    ])("replace '%s' with flag '%s' creates a file", async (replace, flag) => {
      const { file, contents } = sandbox()

      const { message } = await write(calls, 'EXDEV', [file, 'new', { replace, flag, mode: 0o640 }])

      expect([message, contents(), modeOf(file)]).toEqual([undefined, { f: 'new' }, 0o640])
    })
  })

  test('a backup whose copy fails after EXDEV leaves the older backup', async () => {
    async function main({ sf, intercept, attempt }, file, form) {
      let copies = 0
      intercept((name) => (name === 'copyFile' ? copies++ === 0 && 'EIO' : name === 'rename' && 'EXDEV'))
      return attempt(() => sf[`writeFile${form}`](file, 'new', { replace: 'auto', backup: '.bak' }))
    }
    const { file, contents } = sandbox({ f: 'old', 'f.bak': 'older' })

    const { code } = await run(main, [file, form])

    expect([code, contents()]).toEqual(['EIO', { f: 'old', 'f.bak': 'older' }])
  })

  test('a copy that fails after EXDEV leaves the whole new content', async () => {
    async function main({ sf, intercept, attempt }, file, form) {
      intercept((name) => ({ rename: 'EXDEV', ftruncate: 'EIO' })[name])
      return attempt(() => sf[`writeFile${form}`](file, 'new', { replace: 'auto' }))
    }
    const { file, list } = sandbox({ f: 'longer' })

    const { committed, stagedPath } = await run(main, [file, form])

    expect([committed, fs.readFileSync(stagedPath, 'utf8'), list().length]).toEqual([true, 'new', 2])
  })

  test('a backup and a lock work where links are refused as well', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const refused = ['fchmod', 'chmod', 'copyFile', 'link', 'futimes']

    const { message } = await write(refused, 'EPERM', [file, 'new', { backup: '.bak', lock: true }])

    expect([message, contents()]).toEqual([undefined, { f: 'new', 'f.bak': 'old' }])
  })

  test('a write works on a Windows RAM disk, whose realpath answers EISDIR', async () => {
    const { at, contents } = sandbox({ f: 'old' })

    for (const name of ['f', 'created']) {
      const { message } = await write(['realpath'], 'EISDIR', [at(name), 'new', { lock: true }], AS_WINDOWS)
      expect(message).toBeUndefined()
    }

    expect(contents()).toEqual({ f: 'new', created: 'new' })
  })

  test('so does a lock, and a symlink there is still followed', async () => {
    const { at, read } = sandbox({ f: 'old' })
    fs.symlinkSync('f', at('link'))

    const lock = await run(
      refusing,
      [['realpath'], 'EISDIR', `acquireLock${form}`, [at('a.lock')]],
      AS_WINDOWS,
    )
    const { message } = await write(['realpath'], 'EISDIR', [at('link'), 'new'], AS_WINDOWS)

    expect([lock.message, message, read('f')]).toEqual([undefined, undefined, 'new'])
  })
})
