// Fitting in with find, patch, flock and checkers.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { ENV, launch, start } from '../support/child.js'
import { BIN, cli, onTerminal } from '../support/cli.js'
import { sandbox } from '../support/files.js'
import { holder } from '../support/locks.js'
import { needs } from '../support/needs.js'

const QUIET = { status: 0, stdout: '', stderr: '' }
const UPPER = ['tr', 'a-z', 'A-Z']
const ODD_NAMES = ['a b', ' edge ', 'tab\there', 'two\nlines', '"q"', 'back\\slash', 'é名', '-n', '-', '--']
const each = (names, content) => Object.fromEntries(names.map((name) => [name, content]))

describe.each([[[]], [['--all-or-none']]])('--files0-from %j', (flags) => {
  const edit = (dir, input, ...command) =>
    cli(dir, ['edit', ...flags, '--files0-from', '-', '--', ...command], { input })

  test('takes any name from stdin, and gives CMD the file and not the list', () => {
    const { dir, contents } = sandbox(each(ODD_NAMES, 'ab\n'))

    expect(edit(dir, `${ODD_NAMES.join('\0')}\0`, 'rev')).toEqual(QUIET)
    expect(contents()).toEqual(each(ODD_NAMES, 'ba\n'))
  })

  test('takes a file, needs no last NUL, adds to named files, and leaves a later -- to CMD', () => {
    const { dir, contents } = sandbox({ a: '1', b: '1', c: '1', list: 'a\0b' })
    const args = ['edit', ...flags, '--files0-from=list', 'b', 'c', '--', 'sed', '--', 's/1/11/']

    expect(cli(dir, args)).toEqual(QUIET)
    expect(contents()).toMatchObject({ a: '11', b: '11', c: '11' })
  })

  test('does nothing for an empty list', () => {
    expect(edit(sandbox().dir, '', 'false')).toEqual(QUIET)
  })

  test.each([
    ['a\nb\n', 'find -print0'],
    ['a\0\0b\0', 'name 2 .* is empty'],
    [Buffer.from('a\0caf\xe9\0', 'latin1'), 'not UTF-8'],
  ])('refuses the list %j before any edit', (list, problem) => {
    const files = { a: 'a', b: 'b', 'caf\ufffd': 'c' }
    const { dir, contents } = sandbox(files)

    expect(edit(dir, list, ...UPPER)).toMatchObject({ status: 64, stderr: expect.stringMatching(problem) })
    expect(contents()).toEqual(files)
  })
})

test('a list that cannot be read is named', () => {
  expect(cli(sandbox().dir, ['edit', '--files0-from', 'list', '--', 'cat'])).toMatchObject({
    status: 74,
    stderr: expect.stringMatching(/cannot read '.*list'/),
  })
})

describe('--diff', () => {
  function expectPatchToAgree({ dir, at }, args, expected) {
    const { status, stdout } = cli(dir, ['edit', '--diff', ...args], { encoding: 'buffer' })
    const patch = spawnSync('patch', ['-p0', '--batch', '--fuzz=0'], { cwd: dir, input: stdout })

    expect([status, patch.status, String(patch.stderr)]).toEqual([0, 0, ''])
    for (const [name, content] of Object.entries(expected))
      expect(fs.readFileSync(at(name), 'latin1')).toBe(content)
  }

  test.each([[[]], [['--dry-run']]])('%j prints only a diff, in order, and changes nothing', (flags) => {
    const files = { b: '1\n2\n3\n4\nb\n', same: 'S\n', a: 'a' }
    const { dir, contents } = sandbox(files)
    const end = '\n\\ No newline at end of file\n'

    expect(cli(dir, ['edit', ...flags, '--diff', 'b', 'same', './a', '--', ...UPPER])).toEqual({
      ...QUIET,
      stdout: `--- b\n+++ b\n@@ -2,4 +2,4 @@\n 2\n 3\n 4\n-b\n+B\n--- a\n+++ a\n@@ -1,1 +1,1 @@\n-a${end}+A${end}`,
    })
    expect(contents()).toEqual(files)
  })

  const numbered = (prefix) => Array.from({ length: 5000 }, (_, n) => `${prefix}${n}`).join('\n')

  test.for([
    ['CRLF', 'a\r\nb\r\nc\r\n', 'a\r\nB\r\nc\r\n'],
    ['CRLF to LF', 'a\r\nb\r\n', 'a\nb\n'],
    ['LF to CRLF', 'a\nb\n', 'a\r\nb\r\n'],
    ['lone CRs', 'a\rb\r', 'a\rB\r'],
    ['a lost final newline', 'a\nb\n', 'a\nb'],
    ['a new final newline', 'a\nb', 'a\nb\n'],
    ['a file that was empty', '', 'a\n'],
    ['a file that becomes empty', 'a\n', ''],
    ['bytes that are not UTF-8', 'caf\xe9\n\x85\xff\n', 'caf\xe8\n\x85\xff\n'],
    ['UTF-16', '\xff\xfea\0\n\0b\0\n\0', '\xff\xfea\0\n\0B\0\n\0'],
    ['lines that look like a diff', '-- a\n@@ x\n\\ y\n', '++ a\n@@ x\n\\ z\n'],
    ['more changes than are worth aligning', numbered('old'), numbered('new')],
  ])('patch applies it for %s', ([, before, after], context) => {
    needs(context, 'patch')
    const box = sandbox({ f: Buffer.from(before, 'latin1'), next: Buffer.from(after, 'latin1') })

    expectPatchToAgree(box, ['--allow-empty', 'f', '--', 'cat', 'next'], { f: after })
  })

  test('patch finds odd names, absolute names and the targets of symlinks', (context) => {
    needs(context, 'patch')
    const names = [...ODD_NAMES, 'sub dir/f', '..dots']
    const box = sandbox({ ...each(names, 'a\n'), real: 'a\n' })
    fs.symlinkSync('real', box.at('link'))

    expectPatchToAgree(box, [...names.map(box.at), 'link', '--', ...UPPER], each([...names, 'real'], 'A\n'))
  })

  test('a full disk is an error, and a reader that has left is not', async (context) => {
    needs(context, 'Linux')
    const { dir } = sandbox({ a: 'a', b: 'b' })
    const args = ['edit', '--diff', 'a', 'b', '--', ...UPPER]

    const full = fs.openSync('/dev/full', 'w')
    const result = cli(dir, args, { stdio: ['ignore', full, 'pipe'] })
    fs.closeSync(full)
    expect(result).toMatchObject({ status: 74, stderr: expect.stringMatching(/^shadowfile: ENOSPC.*\n$/) })

    const child = launch([BIN, ...args], { cwd: dir })
    child.process.stdout.destroy()
    expect([await child.exited, await child.stderr()]).toEqual([0, ''])
  })
})

describe('--check', () => {
  const NODE_CHECK = `'${process.execPath}' --check`

  test.each(['edit', 'write'])('of %s lets node choose its parser by the extension', (command) => {
    const { dir, contents } = sandbox({ 'app.mjs': '' })
    const change = (text) => cli(dir, [command, '--check', NODE_CHECK, 'app.mjs', '--', 'echo', text])

    expect(change('export default 1')).toEqual(QUIET)
    expect(change('export export')).toMatchObject({ status: 1, stderr: expect.stringMatching('SyntaxError') })
    expect(contents()).toEqual({ 'app.mjs': 'export default 1\n' })
  })

  test.each([
    ['types.d.ts', '.d.ts'],
    ['.env', '.env'],
    [`${'名'.repeat(80)}.yaml`, '.yaml'],
  ])('gets a name beside %s that ends in %s', (name, ending) => {
    const { dir, contents } = sandbox({ [name]: 'a' })
    const check = `sh -c 'case $0 in ${dir}/.*${ending}) ;; *) exit 1; esac'`

    expect(cli(dir, ['edit', '--check', check, name, '--', ...UPPER])).toEqual(QUIET)
    expect(contents()).toEqual({ [name]: 'A' })
  })

  test('may still edit the new version', () => {
    const { dir, contents } = sandbox({ 'a.txt': 'a', 'b.txt': 'b' })
    const args = ['edit', '--all-or-none', '--check', 'sed -i s/$/!/', 'a.txt', 'b.txt', '--', ...UPPER]

    expect([cli(dir, args), contents()]).toEqual([QUIET, { 'a.txt': 'A!', 'b.txt': 'B!' }])
  })

  test('leaves nothing after SIGTERM, and after SIGKILL nothing that clean or the next edit misses', () => {
    const { dir, at, list, contents } = sandbox({ 'a.txt': 'a' })
    const killed = (signal, ...flags) => {
      const check = `sh -c 'kill -${signal} $PPID; while kill -0 $PPID; do sleep 0.05; done'`
      cli(dir, ['edit', ...flags, '--check', check, 'a.txt', '--', ...UPPER])
    }

    killed('TERM')
    expect(contents()).toEqual({ 'a.txt': 'a' })

    killed('KILL')
    expect([cli(dir, ['edit', 'a.txt', '--', 'cat']), list()]).toEqual([QUIET, ['a.txt']])

    killed('KILL', '--no-lock')
    const [left] = list()
    const others = [`${left}.bak`, `._${left}`]
    for (const name of others) fs.writeFileSync(at(name), '')
    expect(cli(dir, ['clean', '.'])).toEqual({ ...QUIET, stdout: `${at(left)}\n` })
    expect(list()).toEqual([...others, 'a.txt'].sort())
  })
})

describe("flock(1)'s command lines", () => {
  const ECHO = ['printf', '%s ']

  test.each([
    [['-n', 'l', ...ECHO, '-n', '-h', '--help', '-c', 'x'], '-n -h --help -c x '],
    [['-w', '5', '-E9', '-xeo', 'l', ...ECHO, '--', 'x'], '-- x '],
    [['l', '-n', '--wait=5', ...ECHO, 'x'], 'x '],
    [['l', '-w', '5', '--', ...ECHO, '-c', '--'], '-c -- '],
    [['-n', '--', '-l', '--', ...ECHO, 'x'], 'x '],
    [['--', '--', '--', ...ECHO, 'x'], 'x '],
    [['l', '-c', 'printf a | tr a b && test -e l'], 'b'],
    [['-n', '--command', 'printf "$0"', 'l'], '/bin/sh'],
  ])('%j', (args, stdout) => {
    const { dir, list } = sandbox()
    const env = { ...ENV, SHELL: undefined }

    expect([cli(dir, ['lock', ...args], { env }), list()]).toEqual([{ ...QUIET, stdout }, []])
  })

  test('-c uses $SHELL, and passes on the status', () => {
    const { dir, at } = sandbox()
    fs.symlinkSync('/bin/sh', at('myshell'))
    const env = { ...ENV, SHELL: at('myshell') }

    expect(cli(dir, ['lock', 'l', '-c', 'printf "$0"; exit 3'], { env })).toEqual({
      status: 3,
      stdout: at('myshell'),
      stderr: '',
    })
  })

  test.each([
    [['l']],
    [['l', '-c']],
    [['l', '-c', '']],
    [['l', '-c', 'true', 'more']],
    [['-s', 'l', 'true']],
    [['-n', '--', 'sh', 'job.sh']],
  ])('%j is bad usage', (args) => {
    const { dir, list } = sandbox()

    expect([cli(dir, ['lock', ...args]).status, list()]).toEqual([64, []])
  })

  test('--help after the lock file is still ours', () => {
    expect(cli('/', ['lock', 'l', '--help']).stdout).toMatch(/^Usage: shadowfile lock/)
  })

  test('a waiting lock names the holder on a terminal, and only there', async (context) => {
    needs(context, 'Linux', 'script')
    const { dir, file } = sandbox()
    const first = await holder(file)
    expect(cli(dir, ['lock', '-w', '.05', 'f', 'true']).stderr).toMatch(/^shadowfile: skipped.*\n$/)

    const waiter = launch(onTerminal(`'${BIN}' lock f echo ran`), { cwd: dir })
    expect(await waiter.line()).toContain(`waiting: the lock '${file}' is held by process ${first.pid}`)
    first.send()
    expect([await waiter.line(), await waiter.exited]).toEqual(['ran', 0])
  })
})

describe('clean', () => {
  /** Returns the paths of a dead writer's temp files, one for each of `targets`. */
  async function litter(...targets) {
    const writer = start(
      ({ sf, say }, targets) => {
        say(targets.map((target) => sf.ShadowFileSync.open(target).shadowPath))
        process.kill(process.pid, 'SIGKILL')
      },
      [targets],
    )
    const paths = await writer.next()
    await writer.exited
    return paths
  }
  const lines = (...paths) => paths.map((path) => `${path}\n`).join('')

  test('takes several directories, and goes on after one that fails', async () => {
    const { dir, at } = sandbox({ 'a/f': '', '-b/f': '', 'a/sub/f': '' })
    const [a, b, sub] = await litter(at('a/f'), at('-b/f'), at('a/sub/f'))

    expect(cli(dir, ['clean', 'a', 'missing', '--', '-b'])).toEqual({
      status: 74,
      stdout: lines(a, b),
      stderr: expect.stringMatching(/^shadowfile: ENOENT.*missing.*\n$/),
    })
    expect([a, b, sub].map(fs.existsSync)).toEqual([false, false, true])
  })

  test('-r lists each file once, and follows no symlink but a named one', async () => {
    const { dir, at } = sandbox({ 'top/.hidden/deep/f': '', 'outside/f': '' })
    fs.symlinkSync('../outside', at('top/link'))
    fs.symlinkSync('top', at('named'))
    const [top, deep, outside] = await litter(at('top/f'), at('top/.hidden/deep/f'), at('outside/f'))

    expect(cli(dir, ['clean', '-rn', 'top', 'top/.hidden'])).toEqual({ ...QUIET, stdout: lines(top, deep) })
    expect(cli(dir, ['clean', '-r', 'named'])).toEqual({ ...QUIET, stdout: lines(top, deep) })
    expect([top, deep, outside].map(fs.existsSync)).toEqual([false, false, true])
  })
})
