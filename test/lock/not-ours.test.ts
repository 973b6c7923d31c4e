// The lock removes nothing but its own record.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { acquireLock, inspectLock, withLock, withLockSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { launch, NEW_PIDS, run } from '../support/child.js'
import { BIN, cli } from '../support/cli.js'
import { failure, sandbox } from '../support/files.js'
import { age, holder, leaveDeadLock } from '../support/locks.js'
import { needs } from '../support/needs.js'

describe('what a job appends to its lock file is kept', () => {
  test.each([
    ['a row', 'echo row >> f', 'row\n'],
    ['no whole line', 'printf row >> f', 'row'],
    ['a line of JSON', `echo '{"job":"backup"}' >> f`, '{"job":"backup"}\n'],
    ['rows before and after our note', 'echo a >> f; sleep 0.2; echo b >> f', 'a\nb\n'],
    ['more than a lock can hold', 'yes row | head -n 50000 >> f', 'row\n'.repeat(50_000)],
  ])('%s', (_, script, data) => {
    const { dir, contents } = sandbox()
    const { status, stderr } = cli(dir, ['lock', 'f', '--', 'sh', '-c', `${script}; exit 3`])
    expect([status, contents()]).toEqual([3, { f: data }])
    expect(stderr).toMatch(/f' was written to .* kept/)

    expect(cli(dir, ['lock', 'f', '--', 'true']).stderr).toContain('not a lock')
    expect(contents()).toEqual({ f: data })
  })

  test('also if the command is killed', async () => {
    const { dir, file, read } = sandbox()
    const job = ['sh', '-c', 'echo row >> f; echo; read line']
    const command = launch([BIN, 'lock', 'f', '--', ...job], { cwd: dir })
    await command.line()
    expect((await inspectLock(file)).state).toBe('held')

    await command.kill()
    command.process.stdin.destroy()
    expect((await failure(acquireLock(file))).code).toBe('ENOTLOCK')
    expect(read('f')).toContain('\nrow\n')
  })
})

test.each(['>>', '2>>'])('the command refuses a lock file that %s has made its output', async (redirect) => {
  const { dir, contents } = sandbox()
  const command = launch(['sh', '-c', `"$0" lock f touch ran ${redirect} f`, BIN], { cwd: dir })

  expect([await command.exited, Object.keys(contents())]).toEqual([64, ['f']])
})

test.each(['withLock', 'withLockSync'])('%s keeps what its callback appends, and warns', async (take) => {
  const { file, contents } = sandbox()
  const main = async ({ sf, fs, require }, file, take) => {
    const warned = require('node:events').once(process, 'warning')
    await sf[take](file, () => fs.appendFileSync(file, 'row\n'))
    return (await warned)[0].code
  }
  expect([await run(main, [file, take]), contents()]).toEqual(['ENOTLOCK', { f: 'row\n' }])
})

test.each([0, 65_200, 65_300, 200_000])(
  'a note after %i bytes of data is removed from them',
  async (size) => {
    const { file, at, read } = sandbox({ 'sub/other': '' })
    const data = `${'x'.repeat(size)}\n`

    async function main({ sf, fs }, file, other, size) {
      await sf.withLock(file, async () => {
        fs.appendFileSync(file, `${'x'.repeat(size)}\n`)
        // A write in another directory adds a note to the record.
        await sf.writeFile(other, '', { lock: { path: file } })
      })
      return true
    }

    await run(main, [file, at('sub/other'), size])
    expect(read('f') === data).toBe(true)
  },
)

test('the clean-up after a signal keeps appended data too', async () => {
  const { file, contents } = sandbox()
  const child = await holder(file)
  fs.appendFileSync(file, 'row\n')
  expect([await child.kill('SIGTERM'), contents()]).toEqual(['SIGTERM', { f: 'row\n' }])
})

test.each(['\n{"direc', '\n{"job":{"pid":41', '\n{"directory":"a"}\n\0\0\0'])(
  "a dead holder's note that was cut short is no data: %j",
  async (note) => {
    const { file } = sandbox()
    const pid = await leaveDeadLock(file)
    fs.appendFileSync(file, note)
    expect(await withLock(file, (lock) => lock.recoveredFrom.pid)).toBe(pid)
  },
)

describe('a file that flock(1) holds', () => {
  async function flock(file, ...flags) {
    const child = launch(['flock', ...flags, file, 'sh', '-c', 'echo; read line'])
    await child.line()
    return child
  }
  const isFlocked = (file) => spawnSync('flock', ['-n', file, 'true']).status === 1

  test.for([
    ['an empty file', '-x', withLock, () => {}],
    ['an empty file with a shared lock', '-s', withLockSync, () => {}],
    ["a dead holder's record", '-x', withLock, leaveDeadLock],
    ["a dead process's PID", '-x', withLock, (file) => fs.writeFileSync(file, `${spawnSync('true').pid}\n`)],
    ['an empty directory', '-x', withLock, fs.mkdirSync],
  ])('is held until flock ends: %s', async ([, flag, take, leave], context) => {
    needs(context, 'Linux', 'flock')
    const { file } = sandbox()
    await leave(file)
    const child = await flock(file, flag)
    age(file)

    const error = await failure(() => take(file, () => {}, { timeout: 0 }))
    expect([error.code, error.owner.pid, isFlocked(file)]).toEqual(['ELOCKED', child.pid, true])

    child.send()
    await child.exited
    expect(await take(file, () => 'taken', { timeout: 0 })).toBe('taken')
  })

  test('is held in a container through a descriptor, which /proc/locks leaves out', async (context) => {
    needs(context, 'namespaces', 'flock')
    const { dir } = sandbox()
    const script =
      'exec 9>>f; flock 9; touch -d "1 hour ago" f; "$0" lock -n f touch ran 9>&-; flock -n f true'

    const status = await launch([...NEW_PIDS, 'sh', '-c', script, BIN], { cwd: dir }).exited
    expect([status, fs.readdirSync(dir)]).toEqual([1, ['f']])
  })

  test('is emptied and not removed by a release', async (context) => {
    needs(context, 'Linux', 'flock')
    const { dir, file, contents } = sandbox()
    const command = launch([BIN, 'lock', 'f', '--', 'sh', '-c', 'sleep 0.1; echo; read line'], { cwd: dir })
    await command.line()
    await flock(file)

    command.send()
    expect([await command.exited, contents(), isFlocked(file)]).toEqual([0, { f: '' }, true])
  })
})
