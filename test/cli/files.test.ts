import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { launch, start } from '../support/child.js'
import { BIN, cli, onTerminal } from '../support/cli.js'
import { modeOf, ROOT, sandbox } from '../support/files.js'
import { holder } from '../support/locks.js'
import { needs } from '../support/needs.js'

const QUIET = { status: 0, stdout: '', stderr: '' }
const failed = (status, text) => ({
  status,
  stdout: '',
  stderr: expect.stringMatching(`^shadowfile: .*${text}.*\n$`),
})

test('--help has examples, and --version is the version', () => {
  for (const command of [[], ['edit'], ['write'], ['lock'], ['status'], ['clean']])
    expect(cli('/', [...command, '--help'])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('Example'),
    })
  expect(cli('/', ['--version']).stdout).toBe(
    `${JSON.parse(fs.readFileSync(`${ROOT}/package.json`, 'utf8')).version}\n`,
  )
})

test.each([
  '',
  'frobnicate',
  'edit f',
  'edit f sort',
  'edit --nope f -- cat',
  'edit --check " f -- cat',
  'write',
  'write f --',
  'write -- cat f',
  'write -m 9 f',
  'write -an f',
  'write --replace maybe f',
  'lock -E 256 l -- true',
  'lock -w soon l -- true',
  'lock --max-time 0 l -- true',
  'status f g',
])('`%s` is bad usage, said in one line', (line) => {
  const { dir, contents } = sandbox({ f: 'old' })
  expect(cli(dir, line.split(' ').filter(Boolean))).toEqual(failed(64, ''))
  expect(contents()).toEqual({ f: 'old' })
})

describe('edit', () => {
  test('filters a file in silence, through no shell, whatever its name', () => {
    const { dir, contents } = sandbox({ '-a b': 'b\na\n' })
    expect(cli(dir, ['edit', '--backup', '.bak', '--', '-a b', '--', 'sort'])).toEqual(QUIET)
    expect(cli(dir, ['edit', './-a b', '--', 'sed', 's/a/$HOME; --help/'])).toEqual(QUIET)
    expect(contents()).toEqual({ '-a b': '$HOME; --help\nb\n', '-a b.bak': 'b\na\n' })
  })

  test.each([
    [['--', 'sh', '-c', 'echo half; exit 5'], 5, 'left alone'],
    [['--', 'sh', '-c', 'echo half; kill -9 $$'], 137, 'left alone'],
    [['--', 'no-such-program'], 127, 'not found'],
    [['--', './f'], 126, 'cannot be run'],
    [['--', 'true'], 1, '--allow-empty'],
    [['--check', 'grep -q "no such" {}', '--', 'echo', 'new'], 1, "check 'grep'"],
    [['--check', 'no-such-program', '--', 'echo', 'new'], 127, 'not found'],
  ])('%j keeps the original', (args, status, text) => {
    const { dir, contents } = sandbox({ f: 'old' })
    expect(cli(dir, ['edit', 'f', ...args])).toEqual(failed(status, text))
    expect(contents()).toEqual({ f: 'old' })
  })

  test('--check sees the new version by name and on stdin, and --allow-empty empties', () => {
    const { dir, read } = sandbox({ f: 'old' })
    expect(
      cli(dir, ['edit', '--check', `sh -c 'grep new "$0" && grep new'`, 'f', '--', 'echo', 'new']),
    ).toEqual(QUIET)
    expect([cli(dir, ['edit', '--allow-empty', 'f', '--', 'true']), read('f')]).toEqual([QUIET, ''])
  })

  test('skips unchanged output, detects a conflict, locks, and needs the file', async () => {
    const { dir, file, read } = sandbox({ f: 'old' })
    const { ino } = fs.statSync(file)
    expect([cli(dir, ['edit', 'f', '--', 'cat']), fs.statSync(file).ino]).toEqual([QUIET, ino])
    expect(cli(dir, ['edit', 'f', '--', 'sh', '-c', 'echo ours; printf ! >> f'])).toEqual(
      failed(75, 'ECONFLICT'),
    )
    expect(cli(dir, ['edit', 'no\nsuch', '--', 'cat'])).toEqual(failed(74, 'ENOENT'))
    const { pid } = await holder(`${file}.lock`)
    expect([cli(dir, ['edit', '-w', '0', 'f', '--', 'rev']), read('f')]).toEqual([
      failed(1, `process ${pid}`),
      'old!',
    ])
  })

  test('waits for output that comes after the command has exited', () => {
    const { dir, read } = sandbox({ f: 'old' })
    const late = 'echo a; (while kill -0 $$ 2>/dev/null; do :; done; echo b) &'
    expect([cli(dir, ['edit', 'f', '--', 'sh', '-c', late]), read('f')]).toEqual([QUIET, 'a\nb\n'])
  })

  test.each(['SIGINT', 'SIGTERM'])(
    '%s leaves the original and no litter, and ends the command',
    async (signal) => {
      const { dir, contents } = sandbox({ f: 'old' })
      const child = launch(
        [BIN, 'edit', 'f', '--', 'sh', '-c', 'echo half; echo started >&2; exec sleep 600'],
        { cwd: dir },
      )
      await new Promise((resolve) => child.process.stderr.once('data', resolve))
      expect([await child.kill(signal), await child.stderr(), contents()]).toEqual([
        signal,
        'started\n',
        { f: 'old' },
      ])
    },
  )
})

describe('write', () => {
  test('takes stdin or a command, and its flags', () => {
    const { dir, at, read } = sandbox()
    expect(cli(dir, ['write', 'a/f'], { input: 'x' })).toEqual(failed(74, '--mkdir'))
    expect(cli(dir, ['write', '-p', '-n', '-m', '600', 'a/f'], { input: 'one\n' })).toEqual(QUIET)
    expect(cli(dir, ['write', '-al', '--backup=~', 'a/f', '--', 'rev'], { input: 'owt\n' })).toEqual(QUIET)
    expect(cli(dir, ['write', '-n', 'a/f'], { input: 'x' })).toEqual(failed(1, '--no-clobber'))
    expect(cli(dir, ['write', 'a/f', '--', 'false'])).toEqual(failed(1, 'left alone'))
    expect([read('a/f'), read('a/f~'), modeOf(at('a/f'))]).toEqual(['one\ntwo\n', 'one\n', 0o600])
  })

  test('a directory as stdin is an error, not an empty file', () => {
    const { dir, read } = sandbox({ f: 'old' })
    const stdin = fs.openSync(dir, 'r')
    expect([cli(dir, ['write', 'f'], { stdio: [stdin] }), read('f')]).toEqual([failed(74, 'EISDIR'), 'old'])
    fs.closeSync(stdin)
  })

  test("a commit's warnings go to stderr", () => {
    const { dir, file, at, read } = sandbox({ f: 'old' })
    fs.linkSync(file, at('g'))
    expect([cli(dir, ['write', '--replace', 'auto', 'f'], { input: 'both' }), read('g')]).toEqual([
      QUIET,
      'both',
    ])
    expect(cli(dir, ['write', 'f'], { input: 'one' })).toEqual(
      failed(0, 'warning: .*hard link.*--replace auto'),
    )
  })

  test('large data streams in flat memory', (context) => {
    needs(context, 'Linux')
    const { dir, file } = sandbox()
    const { stderr } = cli(dir, [
      'write',
      'f',
      '--',
      'sh',
      '-c',
      'head -c 500M /dev/zero; grep VmHWM /proc/$PPID/status >&2',
    ])
    expect(fs.statSync(file).size).toBe(500 * 2 ** 20)
    expect(Number(stderr.match(/\d+/)) / 1024).toBeLessThan(160)
  })

  test('long work shows progress on a terminal', async (context) => {
    needs(context, 'Linux', 'script')
    const { dir, read } = sandbox()
    const child = launch(onTerminal(`'${BIN}' write f -- sh -c 'echo data; read line'`), { cwd: dir })
    let shown = ''
    child.process.stdout.on('data', (text) => {
      shown += text
      if (String(text).includes('MB')) child.send()
    })
    expect([await child.exited, read('f'), shown]).toEqual([
      0,
      'data\n',
      expect.stringContaining('0.0 MB written to f'),
    ])
  })
})

test('clean lists and removes orphans, and --dry-run only lists them', async () => {
  const { dir, file, list } = sandbox()
  const writer = start(
    ({ sf, say }, file) => [say(sf.ShadowFileSync.open(file).shadowPath), process.kill(process.pid, 9)],
    [file],
  )
  const listed = { ...QUIET, stdout: `${await writer.next()}\n` }
  await writer.exited
  expect([cli(dir, ['clean', '--dry-run', '.']), list().length]).toEqual([listed, 1])
  expect([cli(dir, ['clean', `${dir}/`]), list(), cli(dir, ['clean', '.'])]).toEqual([listed, [], QUIET])
})
