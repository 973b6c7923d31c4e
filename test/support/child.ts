import { spawn } from 'node:child_process'
import { once } from 'node:events'
import path from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { ROOT } from './files.js'

// Loading extra certificates would double the start-up of each child.
export const ENV = { ...process.env, NODE_EXTRA_CA_CERTS: undefined }
export const NOBODY = 65534
/** Prefixes for a command. */
export const NEW_MOUNTS = ['unshare', '--mount', '--propagation', 'private']
export const NEW_PIDS = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc']
export const ulimit = (limit) => ['sh', '-c', `ulimit ${limit} && exec "$@"`, 'sh']

/** Starts a program that is killed after the test. */
export function launch([program, ...args], options = {}) {
  const child = spawn(program, args, { env: ENV, ...options })
  let stderr = ''
  child.stderr?.on('data', (text) => {
    stderr += text
  })
  child.stdin?.on('error', () => {})
  const exited = once(child, 'exit').then(([code, signal]) => code ?? signal)
  const closed = once(child, 'close')
  let lines
  onTestFinished(() => void child.kill('SIGKILL'))
  return {
    pid: child.pid,
    process: child,
    /** The exit code, or the signal's name. */
    exited,
    stderr: () => closed.then(() => stderr),
    send: (text = '') => child.stdin.write(`${text}\n`),
    kill(signal = 'SIGKILL') {
      child.kill(signal)
      return exited
    },
    /** `undefined` at the end of its output. */
    async line() {
      lines ??= createInterface({ input: child.stdout })[Symbol.asyncIterator]()
      return (await lines.next()).value
    },
  }
}

/**
 * Runs `main(tools, ...args)` in a process of its own. It is sent as text, so it can use only its
 * parameters. See child-main.js for the tools.
 */
export function start(main, args = [], { prefix = [], ...options } = {}) {
  const script = path.join(ROOT, 'test/support/child-main.js')
  const child = launch([...prefix, process.execPath, script, String(main), JSON.stringify(args)], options)
  // Node discards the output of an ended child that nobody is reading yet.
  let pending = child.line()
  async function next() {
    const line = await pending
    if (line === undefined)
      throw new Error(`The child ended with ${await child.exited}: ${await child.stderr()}`)
    pending = child.line()
    return JSON.parse(line)
  }
  async function rest() {
    const said = []
    for (; (await pending) !== undefined; ) said.push(await next())
    return said
  }
  return { ...child, next, rest }
}

/** The same, giving what `main` returns. */
export async function run(main, args = [], options = {}) {
  const child = start(main, args, options)
  const value = await child.next()
  if ((await child.exited) !== 0) throw new Error(`The child failed: ${await child.stderr()}`)
  return value
}
