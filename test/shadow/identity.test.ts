import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import net from 'node:net'
import path from 'node:path'
import { getAttributeSync, setAttributeSync } from '@napi-rs/xattr'
import { ShadowFile, writeFile, writeFileSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { NEW_MOUNTS, run } from '../support/child.js'
import { failure, modeOf, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const acl = (file) => execFileSync('getfacl', ['-pnc', file], { encoding: 'utf8' })

describe.each([
  ['async', writeFile],
  ['blocking', writeFileSync],
])('%s', (_, write) => {
  test('follows a chain of symlinks, dangling or not', async () => {
    const { at, read } = sandbox({ 'deep/er/keep': '' })
    fs.symlinkSync('deep/er', at('dir'))
    fs.symlinkSync('dir/../second', at('first'))
    fs.symlinkSync('real', at('deep/second'))
    for (const text of ['created', 'replaced']) {
      expect((await write(at('first'), text)).path).toBe(at('deep/real'))
      expect([read('deep/real'), fs.readlinkSync(at('first'))]).toEqual([text, 'dir/../second'])
    }
  })

  test('a symlink loop is ELOOP', async () => {
    const { file } = sandbox()
    fs.symlinkSync('f', file)
    expect(await failure(() => write(file, 'x'))).toMatchObject({ code: 'ELOOP', path: file })
  })

  test('refuses a FIFO, a socket and a directory by name', async () => {
    const { at, list } = sandbox({ 'directory/keep': '' })
    execFileSync('mkfifo', [at('FIFO')])
    const server = net.createServer().listen(at('socket'))
    await once(server, 'listening')
    for (const kind of ['FIFO', 'socket', 'directory'])
      expect((await failure(() => write(at(kind), 'x'))).message).toContain(`'${at(kind)}' is a ${kind}`)
    expect((await failure(() => write(`${at('new')}/`, 'x'))).code).toBe('EISDIR')
    expect(list()).toEqual(['FIFO', 'directory', 'socket'])
    server.close()
  })

  test('refuses a device', async (context) => {
    needs(context, 'root')
    const { file } = sandbox()
    execFileSync('mknod', [file, 'c', '1', '3'])
    expect((await failure(() => write(file, 'x'))).message).toContain('is a character device')
  })

  test('keeps every mode bit, and gives a new file what fs.writeFile would', async () => {
    const { file, at } = sandbox({ plain: '' })
    await write(file, 'x')
    expect(modeOf(file)).toBe(modeOf(at('plain')))
    for (const mode of [0o600, 0o666, 0o444, 0o7755, 0o200]) {
      fs.chmodSync(file, mode)
      await write(file, 'x', { force: true })
      expect(modeOf(file)).toBe(mode)
    }
  })

  test('keeps the owner along with setuid, or sets the one asked for', async (context) => {
    needs(context, 'root')
    const { file } = sandbox({ f: '' })
    fs.chownSync(file, 12, 34)
    fs.chmodSync(file, 0o6755)
    await write(file, 'x')
    expect(fs.statSync(file)).toMatchObject({ uid: 12, gid: 34, mode: 0o106755 })
    await write(file, 'x', { chown: { uid: 56, gid: 78 }, mode: 0o640 })
    expect(fs.statSync(file)).toMatchObject({ uid: 56, gid: 78, mode: 0o100640 })
  })

  test.for(['w', 'a'])("keeps an ACL and extended attributes under flag '%s'", async (flag, context) => {
    needs(context, 'setfacl')
    const { file } = sandbox({ f: '' })
    fs.chmodSync(file, 0o600)
    execFileSync('setfacl', ['-m', 'u:1234:rw', file])
    setAttributeSync(file, 'user.note', Buffer.from([0, 255]))
    const before = acl(file)
    expect((await write(file, 'x', { flag })).warnings).toEqual([])
    expect([acl(file), getAttributeSync(file, 'user.note')]).toEqual([before, Buffer.from([0, 255])])
  })

  test("does not let the directory's default ACL into a file that had none", async (context) => {
    needs(context, 'setfacl')
    const { dir, file, at } = sandbox({ f: '' })
    fs.chmodSync(file, 0o640)
    const before = acl(file)
    execFileSync('setfacl', ['-dm', 'u:1234:rw', dir])
    await write(file, 'x')
    await write(at('new'), 'x')
    fs.writeFileSync(at('plain'), 'x')
    expect([acl(file), acl(at('new'))]).toEqual([before, acl(at('plain'))])
  })

  test.each(['x'.repeat(255), '😀'.repeat(63), '-a b\n'])(
    'writes a file with an awkward name (%#)',
    async (name) => {
      const { at, contents } = sandbox({ [name]: 'old' })
      await write(at(name), 'new')
      expect(contents()).toEqual({ [name]: 'new' })
    },
  )

  test('a name too long for a .lock beside it can still be locked', async () => {
    const name = 'x'.repeat(255)
    const { at, contents } = sandbox()
    await write(at(name), 'new', { lock: true })
    expect(contents()).toEqual({ [name]: 'new' })
  })
})

test('an ACL that cannot be kept is reported, and access narrows', async (context) => {
  needs(context, 'setfacl')
  const { file } = sandbox({ f: '' })
  fs.chmodSync(file, 0o600)
  execFileSync('setfacl', ['-m', 'u:1234:rw', file])
  const { warnings } = await run(
    ({ sf, intercept }, file) => {
      intercept((name) => name === 'setAttribute' && 'ENOSPC')
      return sf.writeFile(file, 'x')
    },
    [file],
  )
  expect([warnings, modeOf(file)]).toEqual([[expect.stringContaining('ACL')], 0o600])
})

test.each(['w', 'a'])(
  "under flag '%s' the shadow is never more open than the target, and gets no needless chown",
  async (flag) => {
    const { dir, file } = sandbox({ f: 'secret' })
    fs.chmodSync(file, 0o640)
    const { bits, chowns } = await run(
      async ({ sf, fs, intercept }, dir, flag) => {
        const seen = { bits: 0, chowns: 0 }
        process.umask(0)
        intercept((name) => {
          seen.chowns += name === 'fchown'
          for (const each of fs.readdirSync(dir))
            if (each !== 'f') seen.bits |= fs.statSync(`${dir}/${each}`).mode & 0o777
        })
        sf.writeFileSync(`${dir}/f`, 'more', { flag })
        return seen
      },
      [dir, flag],
    )
    expect([bits, chowns]).toEqual([0o640, 0])
  },
)

test('a shadow is hidden, beside its target, and of the documented pattern', async () => {
  const { dir, file } = sandbox()
  const shadows = [await ShadowFile.open(file), await ShadowFile.open(file)]
  const [first, second] = shadows.map(({ shadowPath }) => shadowPath)
  expect(path.dirname(first)).toBe(dir)
  expect(path.basename(first)).toMatch(
    new RegExp(`^\\.f\\.v1-\\w{8}-\\w{8}-\\d+-${process.pid}-\\d+-0-\\w{16}\\.shadow$`),
  )
  expect(first).not.toBe(second)
  await Promise.all(shadows.map((shadow) => shadow.discard()))
})

test('a filesystem without extended attributes gives no warning', async (context) => {
  needs(context, 'namespaces')
  const { dir } = sandbox()
  const { warnings } = await run(
    ({ sf, sh }, dir) => {
      sh('mount -t ramfs none "$1"; echo old > "$1/f"', dir)
      return sf.writeFile(`${dir}/f`, 'new')
    },
    [dir],
    { prefix: NEW_MOUNTS },
  )
  expect(warnings).toEqual([])
})
