import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { launch, start, ulimit } from '../support/child.js'
import { BIN, cli, onTerminal } from '../support/cli.js'
import { sandbox } from '../support/files.js'
import { holder } from '../support/locks.js'
import { needs } from '../support/needs.js'

const QUIET = { status: 0, stdout: '', stderr: '' }
const FILES = { a: 'a\n', b: 'bad\n', c: 'C\n', d: 'd\n' }
const UPPER = ['tr', 'a-z', 'A-Z']
/** Fails with status 5 on the file that says so. */
const PICKY = ['sh', '-c', 'read line; [ "$line" != bad ] || exit 5; echo "$line" | tr a-z A-Z']

describe.each([[[]], [['--all-or-none']]])('edit %j', (flags) => {
  test('changes each file, and leaves alone those that come out the same', () => {
    const { dir, at, contents } = sandbox(FILES)
    const { ino } = fs.statSync(at('c'))

    expect(cli(dir, ['edit', ...flags, '--backup', '~', 'a', 'c', 'd', '--', ...UPPER])).toEqual(QUIET)
    expect(contents()).toEqual({ ...FILES, a: 'A\n', d: 'D\n', 'a~': 'a\n', 'd~': 'd\n' })
    expect(fs.statSync(at('c')).ino).toBe(ino)
  })

  test('edits a file once, however often and under whatever names it is given', () => {
    const { dir, at, contents } = sandbox({ '-a': '1', b: '1' })
    fs.symlinkSync('b', at('link'))

    expect(cli(dir, ['edit', ...flags, '--', '-a', 'b', 'link', './b', '--', 'sed', 's/1/11/'])).toEqual(
      QUIET,
    )
    expect(contents()).toEqual({ '-a': '11', b: '11', link: null })
  })

  test('passes over the locks that a pattern has matched', async () => {
    const { dir, at, read } = sandbox({ a: 'a', 'yarn.lock': 'y' })
    await holder(at('job.pid'))
    const record = read('job.pid')

    const names = ['a', 'a.lock', 'job.pid', 'yarn.lock']
    expect(cli(dir, ['edit', ...flags, ...names, '--', ...UPPER])).toEqual(QUIET)
    expect(['a', 'job.pid', 'yarn.lock'].map(read)).toEqual(['A', record, 'Y'])
  })

  test('takes many files with few descriptors', async () => {
    const names = Array.from({ length: 100 }, (_, i) => `f${i}`)
    const { dir, contents } = sandbox(Object.fromEntries(names.map((name) => [name, name])))
    const child = launch([...ulimit('-n 96'), BIN, 'edit', ...flags, ...names, '--', ...UPPER], { cwd: dir })

    expect([await child.stderr(), await child.exited]).toEqual(['', 0])
    expect(contents()).toEqual(Object.fromEntries(names.map((name) => [name, name.toUpperCase()])))
  })

  test('--dry-run lists what would change, and changes nothing', () => {
    const { dir, contents } = sandbox(FILES)

    const args = ['edit', ...flags, '--dry-run', '--backup', '~', 'd', 'c', 'a', '--', ...UPPER]
    expect([cli(dir, args), contents()]).toEqual([{ ...QUIET, stdout: 'd\na\n' }, FILES])
  })

  test('--lock-file gets past a FILE.lock that is no lock, as the message says', () => {
    const { dir, contents } = sandbox({ Gemfile: 'gem\n', 'Gemfile.lock': 'GEM\n', a: 'a\n' })
    const edit = (...more) => cli(dir, ['edit', ...flags, ...more, 'Gemfile', 'a', '--', ...UPPER])

    expect(edit()).toMatchObject({ status: 74, stderr: expect.stringMatching(/Gemfile.lock.* --lock-file/) })
    expect(edit('--lock-file', 'locks/l', '--mkdir')).toEqual(QUIET)
    expect(contents()).toEqual({ Gemfile: 'GEM\n', 'Gemfile.lock': 'GEM\n', a: 'A\n', locks: null })
  })
})

test.each([[['--replace', 'auto']], [[]], [['--all-or-none']]])(
  'edit %j runs once on each hard link',
  (flags) => {
    const { dir, at, contents } = sandbox({ a: '1' })
    fs.linkSync(at('a'), at('h'))

    expect(cli(dir, ['edit', ...flags, 'a', 'h', '--', 'sed', 's/1/11/']).status).toBe(0)
    expect(contents()).toEqual({ a: '11', h: '11' })
  },
)

test('a failure is reported by name, and the other files are still edited', () => {
  const { dir, contents } = sandbox(FILES)
  const { status, stderr } = cli(dir, ['edit', 'a', 'b', 'no/such', 'd', '--', ...PICKY])

  expect([status, contents()]).toEqual([5, { ...FILES, a: 'A\n', d: 'D\n' }])
  expect(stderr).toMatch(/status 5; '.*\/b' was left alone/)
  expect(stderr).toMatch(/ENOENT.*'no\/such'/)
})

test('a command that is not found is reported for each file by name', () => {
  const { status, stderr } = cli(sandbox(FILES).dir, ['edit', 'a', 'd', '--', 'no-such-program'])

  expect([status, stderr.trim().split('\n').sort()]).toEqual([
    127,
    ['a', 'd'].map((name) => `shadowfile: '${name}': 'no-such-program': command not found`),
  ])
})

test.each([
  ['the command', ['a', 'b', 'd', '--', ...PICKY], 5],
  ['the check', ['--check', 'grep -qv BAD', 'a', 'b', 'd', '--', ...UPPER], 1],
  ['empty output', ['a', 'b', '--', 'sed', '/bad/d;s/a/A/'], 1],
  ['a missing file', ['a', 'missing', '--', ...UPPER], 74],
  ['a conflict', ['a', 'd', '--', 'sh', '-c', 'cat; echo more; chmod 600 d'], 75],
  ['a dry run', ['--dry-run', 'a', 'b', '--', ...PICKY], 5],
  ['--no-lock', ['--no-lock', 'a', 'd', '--', ...UPPER], 64],
  ['--replace', ['--replace', 'overwrite', 'a', 'd', '--', ...UPPER], 64],
])('--all-or-none changes nothing after a failure of %s', (_, args, status) => {
  const { dir, contents } = sandbox(FILES)

  expect([cli(dir, ['edit', '--all-or-none', ...args]), contents()]).toMatchObject([
    { status, stdout: '' },
    FILES,
  ])
})

test('files are edited at the same time, with progress on a terminal', async (context) => {
  needs(context, 'script')
  const { dir, at, contents } = sandbox({ a: 'quick\n', b: 'slow\n' })
  const command = `${BIN} edit b a -- sh -c 'read l; [ $l = quick ] || until [ -e done ]; do sleep 0.05; done; echo x'`
  const child = launch(onTerminal(command), { cwd: dir })

  let shown = ''
  for await (const text of child.process.stdout) {
    shown += text
    if (shown.includes('1 of 2 files')) fs.writeFileSync(at('done'), '')
  }
  expect([await child.exited, contents()]).toMatchObject([0, { a: 'x\n', b: 'x\n' }])
})

test('write --lock-file holds that lock', async () => {
  const { dir, at, list } = sandbox()
  await holder(at('l'))

  expect(cli(dir, ['write', '--lock-file', 'l', '-w', '0', 'f'], { input: 'x' }).status).toBe(1)
  expect(list()).toEqual(['l'])
})

test('lock says that it skipped the job, and --mkdir makes the directory that it names', async () => {
  const { dir, at } = sandbox()
  const { pid } = await holder(at('l'))

  expect(cli(dir, ['lock', '-n', 'l', '--', 'backup']).stderr).toMatch(
    `shadowfile: skipped 'backup': its lock '${at('l')}' is held by process ${pid}`,
  )
  expect(cli(dir, ['lock', 'run/l', '--', 'true']).stderr).toMatch(/does not exist; --mkdir creates it/)
  expect(cli(dir, ['lock', '--mkdir', 'run/l', '--', 'true'])).toEqual(QUIET)
})

describe('after a transaction was killed between its renames', () => {
  async function crashed() {
    const box = sandbox({ a: 'old', b: 'old' })
    const victim = async ({ sf, fs }) => {
      const { rename, renameSync } = fs
      fs.rename = (from, to, done) => {
        if (to.endsWith('/a')) renameSync(from, to)
        if (to.endsWith('/a')) process.kill(process.pid, 'SIGKILL')
        if (!to.endsWith('/b')) rename(from, to, done)
      }
      await sf.withTransaction(['a', 'b'], (tx) =>
        Promise.all(['a', 'b'].map((name) => tx.writeFile(name, 'new'))),
      )
    }

    await start(victim, [], { cwd: box.dir }).exited
    expect([box.read('a'), box.read('b')]).toEqual(['new', 'old'])
    return box
  }

  test('status shows it, for the lock and for the file, and a dry run leaves it', async () => {
    const { dir, at, contents } = await crashed()
    const before = contents()

    for (const name of ['b.lock', 'b'])
      expect(cli(dir, ['status', name]).stdout).toMatch(/^stale.*\nunfinished transaction.* complete it:\n/)
    const { transaction } = JSON.parse(cli(dir, ['status', '--json', 'a.lock']).stdout)
    expect([transaction.committed, transaction.files.sort()]).toEqual([true, [at('a'), at('b')]])

    expect(cli(dir, ['clean', '--dry-run', '.']).stdout).toContain('.pointer.shadow')
    expect(cli(dir, ['edit', '--dry-run', 'b', '--', 'cat']).stderr).toContain('unfinished transaction')
    expect(contents()).toEqual(before)
  })

  test('status shows it for a file whose FILE.lock is no lock', async () => {
    const { dir, at } = await crashed()
    fs.writeFileSync(at('b.lock'), 'GEM')

    expect(cli(dir, ['status', 'b']).stdout).toMatch(/^free\nunfinished transaction/)
  })

  test('clean says so if the locks keep it from ending it', async () => {
    const { dir, at } = await crashed()
    for (const name of ['a.lock', 'b.lock']) fs.writeFileSync(at(name), `${process.pid}\n`)

    expect(cli(dir, ['clean', '.'])).toMatchObject({
      status: 75,
      stderr: expect.stringContaining('unfinished'),
    })
  })

  test.each([
    ['clean', '-q', '.'],
    ['clean', '-qr', '.'],
    ['edit', 'b', '--', 'cat'],
    ['edit', '--no-lock', 'b', '--', 'cat'],
    ['lock', 'a.lock', '--', 'grep', '-q', 'new', 'b'],
  ])('%s completes it', async (...args) => {
    const { dir, contents } = await crashed()
    const told = /^shadowfile: warning: Recovery completed an interrupted transaction.*\n$/

    expect([cli(dir, args), contents()]).toEqual([
      { ...QUIET, stderr: expect.stringMatching(told) },
      { a: 'new', b: 'new' },
    ])
  })
})
