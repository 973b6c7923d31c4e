import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'

/** Fails the fsyncs of files or of directories with `code`. */
const withFsync = async ({ sf, fs, intercept, attempt }, write, file, options, kind, code) => {
  const calls = []
  intercept((name, [fd]) => {
    if (name === 'rename') calls.push(name)
    if (name !== 'fsync') return
    calls.push(fs.fstatSync(fd).isDirectory() ? 'directory' : 'file')
    return calls.at(-1) === kind && code
  })
  return { ...(await attempt(() => sf[write](file, 'new', options))), calls }
}

describe.each(['writeFile', 'writeFileSync'])('%s', (write) => {
  test.each([
    ['full', ['file', 'rename', 'directory'], true],
    ['file', ['file', 'rename'], false],
    ['none', ['rename'], false],
  ])("durability '%s' does %j", async (durability, calls, durable) => {
    const { file } = sandbox({ f: 'old' })
    expect(await run(withFsync, [write, file, { durability }])).toMatchObject({ calls, value: { durable } })
  })

  test('a directory that cannot be fsynced gives durable: false', async () => {
    const { file } = sandbox({ f: 'old' })
    const { value } = await run(withFsync, [write, file, {}, 'directory', 'EINVAL'])
    expect(value).toMatchObject({ durable: false, warnings: [expect.stringContaining('power cut')] })
  })

  test('a failed fsync of the directory is an error that says committed', async () => {
    const { file, contents } = sandbox({ f: 'old' })
    const error = await run(withFsync, [write, file, {}, 'directory', 'EIO'])
    expect(error).toMatchObject({ code: 'EIO', committed: true, calls: ['file', 'rename', 'directory'] })
    expect(contents()).toEqual({ f: 'new' })
  })

  // A FUSE server can be out of descriptors in any call.
  test.each(['EIO', 'ENFILE'])(
    'an fsync that fails with %s is not retried, and nothing is renamed',
    async (code) => {
      const { file, contents } = sandbox({ f: 'old' })
      expect(await run(withFsync, [write, file, {}, 'file', code])).toMatchObject({
        code,
        calls: ['file'],
      })
      expect(contents()).toEqual({ f: 'old' })
    },
  )
})

test('concurrent writes share directory fsyncs, each begun after their own rename', async () => {
  const { dir } = sandbox()
  const { fsyncs, early } = await run(
    async ({ sf, fs }, dir) => {
      const { fsync } = fs
      const covered = new Set()
      let fsyncs = 0
      fs.fsync = (fd, done) => {
        const isDirectory = fs.fstatSync(fd).isDirectory()
        const names = isDirectory ? fs.readdirSync(dir) : []
        fsyncs += isDirectory
        fsync(fd, (error) => {
          for (const name of names) covered.add(name)
          done(error)
        })
      }
      const wasEarly = (_, i) => sf.writeFile(`${dir}/${i}`, 'x').then(() => !covered.has(`${i}`))
      return { early: (await Promise.all(Array.from({ length: 200 }, wasEarly))).filter(Boolean), fsyncs }
    },
    [dir],
  )
  expect(early).toEqual([])
  expect(fsyncs).toBeLessThan(200)
})

test('a shared directory fsync that fails is an error to those who wait for it, and to nobody else', async () => {
  const codes = await run(
    async ({ sf, fs }, dir) => {
      const { fsync, rename } = fs
      let [renames, first] = [0, undefined]
      // The first fsync is held until the other write has come to wait behind it.
      const release = () => renames === 2 && first && setImmediate(first)
      fs.rename = (from, to, done) =>
        rename(from, to, (error) => {
          done(error)
          renames++
          release()
        })
      fs.fsync = (fd, done) => {
        if (!fs.fstatSync(fd).isDirectory()) return fsync(fd, done)
        if (first) return done(Object.assign(new Error('EIO'), { code: 'EIO', syscall: 'fsync' }))
        first = () => fsync(fd, done)
        release()
      }
      const results = await Promise.allSettled(['a', 'b'].map((name) => sf.writeFile(`${dir}/${name}`, 'x')))
      return results.map(({ reason }) => reason?.code ?? 'done').sort()
    },
    [sandbox().dir],
  )
  expect(codes).toEqual(['EIO', 'done'])
})

test('a failed clean-up does not hide the first error', async () => {
  const { file } = sandbox({ f: 'old' })
  const error = await run(
    ({ sf, intercept, attempt }, file) => {
      intercept((name) => ({ write: 'ENOSPC', close: 'EIO', unlink: 'EIO' })[name])
      return attempt(() => sf.writeFile(file, 'new'))
    },
    [file],
  )
  expect(error.code).toBe('ENOSPC')
})

describe('with the platform set to Windows', () => {
  const renames = async ({ fs, intercept, attempt, require }, file, refusals) => {
    const calls = []
    intercept((name, [path]) => {
      if (name === 'unlink' && path === file) calls.push(name)
      return (
        name === 'rename' && calls.push(name) <= refusals && ['EPERM', 'EACCES', 'EBUSY'][calls.length % 3]
      )
    })
    const { code } = await attempt(() => require('shadowfile').writeFileSync(file, 'new'))
    return { code, calls, content: fs.readFileSync(file, 'utf8') }
  }
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(`${import.meta.dirname}/as-windows.cjs`)}` }

  test('a rename that a scanner blocks is retried, with no delete', async () => {
    const { file } = sandbox({ f: 'old' })
    expect(await run(renames, [file, 3], { env })).toEqual({ calls: Array(4).fill('rename'), content: 'new' })
  })

  test('the retries end', async () => {
    const { file } = sandbox({ f: 'old' })
    expect(await run(renames, [file, 99], { env })).toEqual({
      code: 'EBUSY',
      calls: Array(11).fill('rename'),
      content: 'old',
    })
  })
})
