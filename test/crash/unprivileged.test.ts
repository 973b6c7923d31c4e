import fs from 'node:fs'
import { beforeEach, describe, expect, test } from 'vitest'
import { NEW_MOUNTS, NOBODY, run } from '../support/child.js'
import { modeOf, sandbox } from '../support/files.js'
import { leaveDeadLock } from '../support/locks.js'
import { needs } from '../support/needs.js'

beforeEach((context) => needs(context, 'root'))

function scene(directoryMode, fileMode, uid = 0, gid = uid) {
  const box = sandbox({ f: 'old' })
  fs.chownSync(box.file, uid, gid)
  fs.chmodSync(box.file, fileMode)
  fs.chmodSync(box.dir, directoryMode)
  return box
}
const asNobody = (name, args, groups = []) =>
  run(
    async ({ sf, becomeNobody, attempt }, name, args, groups) => {
      await becomeNobody(groups)
      return attempt(() => sf[name](...args))
    },
    [name, args, groups],
  )
const refused = (code, text) => ({ code, message: expect.stringContaining(text) })

describe.each(['writeFile', 'writeFileSync'])('%s', (name) => {
  const write = (file, options, groups) => asNobody(name, [file, 'new', options], groups)

  test('a file that the user may not write needs force', async () => {
    const { file, read } = scene(0o777, 0o444, NOBODY)
    expect([await write(file), read('f')]).toMatchObject([refused('EACCES', 'force: true'), 'old'])
    expect([(await write(file, { force: true })).value.warnings, modeOf(file)]).toEqual([[], 0o444])
  })

  test("someone else's file changes owner with a warning, and gains no reader or setuid", async () => {
    const { file, contents } = scene(0o777, 0o6662)
    expect((await write(file)).value.warnings).toEqual([expect.stringContaining('now owned by 65534:65534')])
    expect([contents(), modeOf(file)]).toEqual([{ f: 'new' }, 0o622])
  })

  test('a group that the user is in is kept', async () => {
    const { file } = scene(0o777, 0o660, 0, 1234)
    await write(file, { flag: 'a' }, [1234])
    expect(fs.statSync(file)).toMatchObject({ gid: 1234, mode: 0o100660, size: 6 })
  })

  test('a chown that is asked for and refused is an error', async () => {
    const { file, contents } = scene(0o777, 0o644, NOBODY)
    expect([(await write(file, { chown: { uid: 0, gid: 0 } })).code, contents()]).toEqual([
      'EPERM',
      { f: 'old' },
    ])
  })

  test("the owner of a sticky directory owns the backup of someone else's file", async () => {
    const { dir, file, at, contents } = scene(0o1777, 0o666)
    fs.chownSync(dir, NOBODY, NOBODY)

    await write(file, { backup: '.bak' })

    expect([contents(), fs.statSync(at('f.bak')).uid]).toEqual([{ f: 'new', 'f.bak': 'old' }, NOBODY])
  })

  test("a sticky directory refuses the rename, leaves no litter, and replace: 'overwrite' works", async () => {
    const { file, contents } = scene(0o1777, 0o666)
    expect([await write(file), contents()]).toMatchObject([refused('EPERM', 'sticky'), { f: 'old' }])
    expect([
      (await write(file, { backup: '.bak' })).code,
      Object.keys(contents()).filter((name) => name.startsWith('.')),
    ]).toEqual(['EPERM', []])
    expect((await write(file, { replace: 'overwrite' })).value.atomic).toBe(false)
    expect([contents().f, fs.statSync(file).uid]).toEqual(['new', 0])
  })

  test('a directory that can be written but not read works, with durable: false', async () => {
    const { file, contents } = scene(0o333, 0o644, NOBODY)
    await leaveDeadLock(`${file}.lock`)
    expect([(await write(file, { lock: true })).value.durable, contents()]).toEqual([false, { f: 'new' }])
  })

  test("an unwritable directory names replace: 'auto', which works", async () => {
    const { file, contents } = scene(0o755, 0o644, NOBODY)
    expect(await write(file)).toMatchObject(refused('EACCES', "replace: 'auto'"))
    expect(await write(file, { lock: true })).toMatchObject(refused('EACCES', 'directory is not writable'))
    expect([(await write(file, { replace: 'auto' })).value.atomic, contents()]).toEqual([false, { f: 'new' }])
  })

  test('a read-only filesystem is EROFS', async (context) => {
    needs(context, 'namespaces')
    const { dir, contents } = scene(0o777, 0o644, NOBODY)
    const codes = await run(
      async ({ sf, sh, becomeNobody, attempt }, name, dir) => {
        sh('mount --bind -o ro "$1" "$1"', dir)
        await becomeNobody()
        const codes = []
        for (const options of [{}, { lock: true }, { replace: 'auto' }])
          codes.push((await attempt(() => sf[name](`${dir}/f`, 'new', options))).code)
        return codes
      },
      [name, dir],
      { prefix: NEW_MOUNTS },
    )
    expect([codes, contents()]).toEqual([['EROFS', 'EROFS', 'EROFS'], { f: 'old' }])
  })
})

test.each([
  ['in a sticky directory', 0o1777, 0o644, refused('EPERM', 'left by uid 0')],
  ['unreadable', 0o777, 0o600, refused('EACCES', "another user's lock")],
])('a lock left by root, %s, is reported as that', async (_, directoryMode, mode, error) => {
  const { at, list } = scene(directoryMode, 0o644)
  await leaveDeadLock(at('l'))
  fs.chmodSync(at('l'), mode)
  expect([await asNobody('acquireLock', [at('l')]), list()]).toMatchObject([error, ['f', 'l']])
})
