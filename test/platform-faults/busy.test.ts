// A virus scanner or a file server that keeps a file for a moment.
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { AS_WINDOWS } from './pretend.js'

/** Refuses the first four opens, copies and links of the file in each call. Gives the calls that failed. */
async function whileBusy({ sf, intercept, attempt }, file, code) {
  let refusals = 0
  intercept((name, [path]) => /^(open|copyFile|link)$/.test(name) && path === file && refusals-- > 0 && code)

  const calls = {
    updateJson: () => sf.updateJson(file, (value) => void value.n++),
    updateJsonSync: () => sf.updateJsonSync(file, (value) => void value.n++),
    rewriteLines: () => sf.rewriteLines(file, (line) => `${line} `),
    append: () => sf.writeFile(file, ' ', { flag: 'a' }),
    appendSync: () => sf.writeFileSync(file, ' ', { flag: 'a' }),
    backup: () => sf.writeFile(file, '{', { flag: 'r+', backup: '.bak' }),
    overwrite: () => sf.writeFile(file, '{"n":5}', { replace: 'overwrite' }),
    transaction: () =>
      sf.withTransaction([file, `${file}2`], async (tx) => {
        await tx.updateJson(file, (value) => void value.n++)
        await tx.writeFile(`${file}2`, '')
      }),
    readJson: () => sf.readJson(file),
    openInput: async () => (await sf.openInput(file)).destroy(),
  }

  const failed = []
  for (const [name, call] of Object.entries(calls)) {
    refusals = 4
    const { message } = await attempt(call)
    if (message) failed.push(`${name}: ${message}`)
  }
  return failed
}

test.each([
  ['EBUSY on Windows', 'EBUSY', AS_WINDOWS],
  ['EPERM on Windows', 'EPERM', AS_WINDOWS],
  ['EAGAIN from a lease', 'EAGAIN', {}],
])('every call outwaits %s', async (_, code, options) => {
  const { file, read } = sandbox({ f: '{"n":0}' })

  expect([await run(whileBusy, [file, code], options), read('f')]).toEqual([[], '{"n":6}'])
})

test('an abort ends the wait for a busy file', async () => {
  async function main({ sf, intercept, attempt }, file) {
    const controller = new AbortController()
    let opens = 0
    intercept((name, [path]) => {
      if (name !== 'open' || path !== file) return undefined
      if (++opens === 3) controller.abort()
      return 'EBUSY'
    })
    const { code } = await attempt(() => sf.updateText(file, () => 'new', { signal: controller.signal }))
    return [code, opens]
  }

  expect(await run(main, [sandbox({ f: 'old' }).file])).toEqual(['ABORT_ERR', 3])
})

describe('on Windows', () => {
  test('a read-only file is refused without a wait', async () => {
    async function main({ sf, intercept, attempt }, file) {
      let refused = 0
      intercept(
        (name, [path, flags]) => name === 'open' && path === file && flags & 3 && ++refused && 'EPERM',
      )
      const { code } = await attempt(() => sf.writeFile(file, 'new'))
      return [code, refused]
    }
    const { file } = sandbox({ f: 'old' })
    fs.chmodSync(file, 0o444)

    expect(await run(main, [file], AS_WINDOWS)).toEqual(['EACCES', 2])
  })

  test('another dev from stat than from fstat is no conflict', async () => {
    async function main({ sf, fs }, file) {
      for (const name of ['statSync', 'lstatSync']) {
        const real = fs[name]
        fs[name] = (...args) => {
          const stats = real(...args)
          return stats && Object.assign(stats, { dev: 0 })
        }
      }
      // With the open refused, the status before the rename comes from the path.
      const { openSync } = fs
      const refuse = () => {
        fs.openSync = (path, ...rest) => {
          if (path === file) throw Object.assign(new Error('EBUSY'), { code: 'EBUSY' })
          return openSync(path, ...rest)
        }
      }
      return sf.updateTextSync(file, () => refuse() ?? 'new').changed
    }

    expect(await run(main, [sandbox({ f: 'old' }).file], AS_WINDOWS)).toBe(true)
  })
})
