// The longest stall of the event loop, on a journaled ext4 that another process writes and fsyncs heavily.
// Each round runs this file in a private mount namespace, on an image of its own. It needs root.
import assert from 'node:assert/strict'
import { execFileSync, fork } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout } from 'node:timers/promises'

const ROOT = path.resolve(import.meta.dirname, '..')
/** This release makes every call on the thread pool. */
const BASELINE = 'd221636'
const ROUND_MS = 2000

const WORK = {
  nothing: () => setTimeout(10),
  writeFile: (sf, file) => sf.writeFile(file, `{"count":1}${' '.repeat(4096)}`),
  updateJson: (sf, file) => sf.updateJson(file, (value) => void value.count++),
}

function buildBaseline() {
  const cwd = path.join(ROOT, 'node_modules/.cache', `shadowfile-${BASELINE}`)
  if (fs.existsSync(`${cwd}/dist`)) return cwd

  fs.rmSync(cwd, { recursive: true, force: true })
  fs.mkdirSync(cwd, { recursive: true })
  const input = execFileSync('git', ['archive', BASELINE], { cwd: ROOT, maxBuffer: 2 ** 26 })
  execFileSync('tar', ['-x'], { cwd, input })
  execFileSync('npm', ['ci', '--omit=dev', '--ignore-scripts', '--no-audit', '--prefix', cwd], { cwd })
  execFileSync(process.execPath, ['build.js'], { cwd })
  return cwd
}

const inNamespace = (findPackage, work) => async () => {
  const command = [process.execPath, import.meta.filename, 'measure', findPackage(), work]
  return ({ dir }) => ({ ms: Number(execFileSync('unshare', ['--mount', ...command, dir])) })
}

const stall = {
  title: 'longest stall of the event loop in 2 s, busy ext4',
  unit: 'ms',
  rounds: 7,
  warmUps: 0,
  // The measuring process checks the file, which is gone with its namespace.
  check: ({ dir }) => assert.deepEqual(fs.readdirSync(`${dir}/mount`), []),
  contenders: {
    'timers alone': inNamespace(() => ROOT, 'nothing'),
    writeFile: inNamespace(() => ROOT, 'writeFile'),
    'writeFile, all on the pool': inNamespace(buildBaseline, 'writeFile'),
    updateJson: inNamespace(() => ROOT, 'updateJson'),
    'updateJson, all on the pool': inNamespace(buildBaseline, 'updateJson'),
  },
  comparisons: ['writeFile', 'updateJson'].map((work) => [work, `${work}, all on the pool`]),
}

export const scenarios = process.platform === 'linux' && process.getuid() === 0 ? { stall } : {}

async function measure(packagePath, work, dir) {
  const sf = createRequire(`${packagePath}/`)('shadowfile')
  const [image, mount] = [`${dir}/image`, `${dir}/mount`]
  const file = `${mount}/file`

  fs.mkdirSync(mount)
  execFileSync('mkfs.ext4', ['-q', '-O', 'has_journal', '-E', 'lazy_itable_init=0', image, '256M'], {
    stdio: 'ignore',
  })
  execFileSync('mount', ['-o', 'loop', image, mount])
  fs.writeFileSync(file, '{"count":0}')
  await WORK[work](sf, file)

  const neighbour = fork(import.meta.filename, ['disturb', `${mount}/large`])
  await once(neighbour, 'message')

  const delay = monitorEventLoopDelay({ resolution: 1 })
  delay.enable()
  for (const end = performance.now() + ROUND_MS; performance.now() < end; ) await WORK[work](sf, file)
  delay.disable()

  assert(neighbour.kill('SIGKILL'), 'the other process ended early')
  await once(neighbour, 'exit')
  assert(work === 'nothing' || JSON.parse(fs.readFileSync(file, 'utf8')).count > 0)
  execFileSync('umount', [mount])
  console.log(delay.max / 1e6)
}

function disturb(file) {
  const [data, parent] = [Buffer.alloc(32 * 2 ** 20, 'x'), process.ppid]
  process.send('started')

  while (process.ppid === parent) fs.writeFileSync(file, data, { flush: true })
}

if (process.argv[1] === import.meta.filename) {
  const [role, ...args] = process.argv.slice(2)
  await { measure, disturb }[role](...args)
}
