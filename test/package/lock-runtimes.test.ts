// Locks under the sandboxes, reloads and snapshots of the real runtimes.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { ENV, launch } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { recordOf } from '../support/locks.js'
import { bin, exec, install } from './support.js'

const { tools } = inject('installed')
const node24 = fs.mkdtempSync(path.join(os.tmpdir(), 'shadowfile-'))
beforeAll(() => install(node24, 'node@24.21.0'), 300_000)
afterAll(() => fs.rmSync(node24, { recursive: true, force: true }))

const NODE = [bin(node24, 'node')]
const PERMISSION = [
  ...NODE,
  '--permission',
  `--allow-fs-read=${os.tmpdir()}`,
  `--allow-fs-write=${os.tmpdir()}`,
]
const BUN = [bin(tools, 'bun')]
// Not the launcher in .bin, which would take the signals.
const deno = (...flags) => [
  path.join(tools, 'node_modules/deno/deno'),
  'run',
  '--quiet',
  '--no-prompt',
  ...flags,
]

let scripts = 0

/** Writes a module beside the installed package. Each of its `say` calls prints a line. */
function script(body) {
  const file = path.join(tools, `lock-${scripts++}.mjs`)
  const head = `import fs from 'node:fs'\nimport * as sf from 'shadowfile'\nconst say = (text) => fs.writeSync(1, text + '\\n')`
  fs.writeFileSync(file, `${head}\n${body}\n`)
  return file
}

const startIn = (dir, ...command) =>
  launch(command, { cwd: dir, env: { ...ENV, DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' } })

const HOLD = `await sf.acquireLock('f', { timeout: 5000, stale: 600 }); say('held'); setInterval(() => {}, 1000)`
const BLOCK = `sf.withLockSync('f', () => [say('held'), Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)], { stale: 300 })`

async function tryIn(dir, runtime, timeout) {
  const main = `say(await sf.withLock('f', () => 'taken', { timeout: ${timeout} }).catch((error) => error.code))`
  return (await exec(dir, ...runtime, script(main))).stdout.trim()
}

test.each([
  ['Node', 'Node with --permission', NODE, PERMISSION, BLOCK],
  ['Node with --permission', 'Node', PERMISSION, NODE, BLOCK],
  ['Node with --permission', 'the same', PERMISSION, PERMISSION, BLOCK],
  ['Deno with -R -W', 'Node', deno('-R', '-W'), NODE, BLOCK],
  ['Node', 'Deno with --allow-run', NODE, deno('-R', '-W', '--allow-run'), BLOCK],
  // These rivals may not ask about any process, so the holder has to beat.
  ['Deno with -R -W', 'the same', deno('-R', '-W'), deno('-R', '-W'), HOLD],
  ['Deno with -R -W -S', 'the same', deno('-R', '-W', '-S'), deno('-R', '-W', '-S'), HOLD],
  ['Node', 'Deno with -R -W', NODE, deno('-R', '-W'), HOLD],
])('a holder in %s keeps its lock from %s until it is killed', async (_, __, first, rival, hold) => {
  const { dir, list } = sandbox()
  const holder = startIn(dir, ...first, script(hold))
  expect(await holder.line()).toBe('held')
  expect(await tryIn(dir, rival, 1500)).toBe('ELOCKED')

  await holder.kill()
  expect([await tryIn(dir, rival, 10_000), list()]).toEqual(['taken', []])
})

test('Deno with -R -W writes, edits and locks', async () => {
  const { dir, contents } = sandbox({ a: '1', b: 'old' })
  const main = `
    await sf.writeFile('new', 'x', { lock: true })
    await sf.updateJson('a', (n) => n + 1)
    sf.updateJsonSync('a', (n) => n + 1, { lock: { kind: 'lease' } })
    await sf.withShadowFiles(['b', 'new'], (files) => Promise.all(files.map((file) => file.write('both'))))
    await sf.sweep('.')`
  await exec(dir, ...deno('-R', '-W'), script(main))
  expect(contents()).toEqual({ a: '3', b: 'both', new: 'both' })
})

describe.each([
  ['bun --watch', [...BUN, '--watch', '--no-clear-screen']],
  ['deno run -A --watch', deno('-A', '--watch', '--no-clear-screen')],
  ['deno run -R -W --watch', deno('-R', '-W', '--watch', '--no-clear-screen')],
])('%s', (_, runtime) => {
  test.each([
    ['alone', '', 'SIGTERM'],
    ["beside the program's own listener", `process.on('SIGTERM', () => {})`, 'SIGINT'],
  ])('reloads a holder, and a real signal still ends it: %s', async (_, setUp, signal) => {
    const { dir, list } = sandbox()
    const file = script(`${setUp}\n${HOLD}`)
    const watcher = startIn(dir, ...runtime, file)
    expect(await watcher.line()).toBe('held')

    for (let reload = 0; reload < 2; reload++) {
      // Deno misses a change that comes just after a start.
      const changing = setInterval(() => fs.appendFileSync(file, '\n'), 2000)
      expect(await watcher.line().finally(() => clearInterval(changing))).toBe('held')
    }
    await watcher.kill(signal)
    expect(list()).toEqual([])
  })
})

test.each([
  ['Bun', BUN],
  ['Deno', deno('-A')],
  ['Deno with -R -W', deno('-R', '-W')],
])('in %s, SIGTERM releases the lock and ends the process', async (_, runtime) => {
  const { dir, list } = sandbox()
  const holder = startIn(dir, ...runtime, script(HOLD))
  await holder.line()
  expect([await holder.kill('SIGTERM'), list()]).toEqual(['SIGTERM', []])
})

test.each([
  ['Bun', BUN],
  ['Deno', deno('-A')],
])("in %s, a web worker does not take the main thread's lock for its own", async (_, runtime) => {
  const { dir } = sandbox()
  const worker = script(
    `postMessage(await sf.acquireLock('f', { timeout: 0 }).then(() => 'taken', (error) => error.code))`,
  )
  const main = script(`
    await sf.acquireLock('f')
    new Worker(${JSON.stringify(`file://${worker}`)}, { type: 'module' }).onmessage = ({ data }) => process.exit(say(data) && 0)`)
  expect((await exec(dir, ...runtime, main)).stdout).toBe('ELOCKED\n')
})

test('after process.execve, a program takes the lock that it held before', async () => {
  const { dir, contents } = sandbox({ f: 'old' })
  const after = script(`await sf.updateText('f', (text) => text + ', new', { lock: { timeout: 0 } })`)
  const before = script(`
    await sf.ShadowFile.open('f', { lock: true })
    process.execve(process.execPath, [process.execPath, ${JSON.stringify(after)}], process.env)`)

  await exec(dir, ...NODE, before)
  expect(contents()).toEqual({ f: 'old, new' })
})

test.each([
  ['this Node', [process.execPath], ''],
  ['Node 24', NODE, ''],
  ['Node 24, after a locked write in the builder', NODE, `sf.writeFileSync('built', '', { lock: true })`],
])('processes that start from one snapshot are themselves: %s', async (_, node, use) => {
  const { dir, at, list } = sandbox()
  const entry = script(`${use}
    require('node:v8').startupSnapshot.setDeserializeMainFunction(async () => {
      const file = await sf.ShadowFile.open('f', { lock: { timeout: 0 } }).catch((error) => void say(error.code))
      if (file) process.stdin.resume()
      if (file) say(file.shadowPath)
    })`)
  await build({ entryPoints: [entry], outfile: at('app.cjs'), bundle: true, platform: 'node' })
  await exec(dir, ...node, '--snapshot-blob', 'blob', '--build-snapshot', 'app.cjs')

  const first = startIn(dir, ...node, '--snapshot-blob', 'blob')
  expect(await first.line()).toContain(`-${first.pid}-`)
  const { pid, token } = recordOf(at('f.lock'))
  expect(pid).toBe(first.pid)
  expect((await exec(dir, ...node, '--snapshot-blob', 'blob')).stdout).toBe('ELOCKED\n')

  await first.kill('SIGTERM')
  expect(list().filter((name) => /shadow|lock/.test(name))).toEqual([])

  const second = startIn(dir, ...node, '--snapshot-blob', 'blob')
  await second.line()
  expect(recordOf(at('f.lock')).token).not.toBe(token)
  await second.kill('SIGTERM')
})
