import fs from 'node:fs'
import { inspectLock, withLock } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { launch } from '../support/child.js'
import { BIN, cli, onTerminal } from '../support/cli.js'
import { sandbox } from '../support/files.js'
import { age, holder } from '../support/locks.js'
import { needs } from '../support/needs.js'

const WAITS = ['sh', '-c', 'echo started; exec sleep 600']
/** Prints each signal that it gets, and ends on SIGTERM. */
const COUNTER = `
  for (const name of ['SIGINT', 'SIGHUP', 'SIGUSR2']) process.on(name, () => console.log(name))
  process.on('SIGTERM', () => setImmediate(() => setImmediate(process.exit, 9)))
  process.stdin.resume().on('end', process.exit)
  console.log(String(process.ppid))`

test.each([
  [['sh', '-c', 'exit 42'], 42],
  [['sh', '-c', 'kill -TERM $$'], 143],
  [['no-such-program'], 127],
  [['/'], 126],
])('%j gives status %d, and the lock is released', (command, status) => {
  const { dir, list } = sandbox()
  expect([cli(dir, ['lock', 'l', '--', ...command]).status, list()]).toEqual([status, []])
})

test('the job has our stdio, and runs under the lock', () => {
  const { dir } = sandbox()
  const result = cli(
    dir,
    ['lock', '-n', 'l', '--', 'sh', '-c', 'cat; test "$(head -1 l)" = $PPID && echo held >&2'],
    { input: 'in' },
  )
  expect(result).toEqual({ status: 0, stdout: 'in', stderr: 'held\n' })
})

test("a busy lock is treated as flock(1)'s flags say", async () => {
  const { dir, file } = sandbox()
  const first = await holder(file)
  const tried = (...flags) => cli(dir, ['lock', ...flags, 'f', '--', 'echo', 'ran'])
  const told = { stdout: '', stderr: expect.stringContaining(`held by process ${first.pid}`) }
  expect([tried('-n'), tried('-w', '.05', '-E', '75')]).toEqual([
    { ...told, status: 1 },
    { ...told, status: 75 },
  ])
  expect(tried('-xnq', '-E0')).toEqual({ status: 0, stdout: '', stderr: '' })
  const watcher = fs.watch(dir, (_, name) => name.includes('.next.') && first.send())
  const waiter = launch([BIN, 'lock', file, '--', 'echo', 'ran'])
  expect([await waiter.line(), await waiter.exited]).toEqual(['ran', 0])
  watcher.close()
})

test('status says free, held or stale, and exits 0 only when held', async () => {
  const { dir, file } = sandbox()
  expect(cli(dir, ['status', 'f'])).toMatchObject({ status: 1, stdout: 'free\n' })
  const child = await holder(file)
  expect(cli(dir, ['status', 'f'])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(`^held by process ${child.pid} .*since 2`),
  })
  await child.kill()
  const { status, stdout } = cli(dir, ['status', 'f', '--json'])
  expect([status, JSON.parse(stdout)]).toMatchObject([1, { state: 'stale', owner: { pid: child.pid } }])
})

describe('each signal reaches the job once', () => {
  async function heard(child, ...sends) {
    const wrapper = Number(await child.line())
    const lines = []
    for (const send of sends) {
      send(wrapper)
      lines.push(await child.line())
    }
    process.kill(wrapper, 'SIGTERM')
    lines.push(await child.line(), await child.exited)
    return lines.map((line) => line?.replace?.('^C', '') ?? line)
  }
  const [alone, group] = [(pid) => process.kill(pid, 'SIGINT'), (pid) => process.kill(-pid, 'SIGHUP')]

  test('without a terminal, sent to the wrapper or to its group', async () => {
    const { file } = sandbox()
    const child = launch([BIN, 'lock', file, '--', process.execPath, '-e', COUNTER], { detached: true })
    expect(await heard(child, alone, group)).toEqual(['SIGINT', 'SIGHUP', undefined, 9])
  })

  test.for(['', '--max-time 600'])('on a terminal, from Ctrl-C too (%s)', async (flags, context) => {
    needs(context, 'Linux', 'script')
    const { dir } = sandbox({ 'job.cjs': COUNTER })
    const child = launch(onTerminal(`exec '${BIN}' lock ${flags} l -- '${process.execPath}' job.cjs`), {
      cwd: dir,
    })
    const ctrlC = () => child.process.stdin.write('\x03')
    // Once this has come through, the wrapper has dealt with all before it.
    const marker = (pid) => process.kill(pid, 'SIGUSR2')
    expect(await heard(child, ctrlC, marker, alone, group, marker)).toEqual([
      'SIGINT',
      'SIGUSR2',
      'SIGINT',
      'SIGHUP',
      'SIGUSR2',
      undefined,
      9,
    ])
  })
})

test.for(['after', 'before'])(
  'a wrapper killed %s it has noted its job leaves the lock held until the job ends',
  async (when, context) => {
    needs(context, 'Linux')
    const { file, read } = sandbox()
    const job = 'until grep -q job "$0"; do :; done; echo $$; exec sleep 600'
    const wrapper = launch([BIN, 'lock', file, '--', 'sh', '-c', job, file])
    const pid = Number(await wrapper.line())
    try {
      await wrapper.kill()
      if (when === 'before') fs.writeFileSync(file, read('f').replace(/.*"job".*/, ''))
      age(file)
      expect((await inspectLock(file)).state).toBe('held')
    } finally {
      process.kill(pid, 'SIGKILL')
    }
    expect(await withLock(file, (lock) => lock.recoveredFrom.pid)).toBe(wrapper.pid)
  },
)

test('--max-time ends a hung job and its children, even those that ignore SIGTERM', async () => {
  const { file, list } = sandbox()
  const child = launch([
    BIN,
    'lock',
    '--max-time',
    '0.5',
    file,
    '--',
    'sh',
    '-c',
    '(trap "" TERM; sleep 600) & wait',
  ])
  // stderr ends only when all that inherited it are gone.
  expect([await child.exited, await child.stderr(), list()]).toEqual([
    124,
    expect.stringContaining('more than 0.5 s'),
    [],
  ])
})

test("a job whose lock is lost is stopped, and the new holder's lock stays", async () => {
  const { file } = sandbox()
  const child = launch([BIN, 'lock', file, '--', ...WAITS])
  await child.line()
  fs.rmSync(file)
  await withLock(file, async () => {
    expect([await child.exited, await child.stderr()]).toEqual([
      75,
      expect.stringMatching(/^.*was stopped.*\n$/),
    ])
  })
})

test("what a job appends to its lock file is kept, with one line of warning and the job's status", () => {
  const { dir, read } = sandbox()

  const { status, stderr } = cli(dir, ['lock', 'data.csv', '-c', 'echo row >> data.csv; exit 3'])

  expect([status, stderr]).toEqual([3, expect.stringMatching(/^shadowfile: warning: .*data.csv.*\n$/)])
  expect(read('data.csv')).toMatch(/row\n$/)
})
