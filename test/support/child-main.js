// The program that child.ts starts.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import os from 'node:os'
import { Worker, workerData } from 'node:worker_threads'
import * as sf from 'shadowfile'
import { descriptors } from './descriptors.js'
import { intercept } from './intercept.js'

const require = createRequire(import.meta.url)
const { readSync, writeSync } = fs

const tools = {
  sf,
  fs,
  require,
  intercept,
  descriptors,
  say: (value) => void writeSync(1, `${JSON.stringify(value ?? null)}\n`),
  /** Waits for the parent's `send`. */
  async hear() {
    await once(process.stdin.ref(), 'data')
    process.stdin.unref()
  },
  /** The same, with the event loop blocked. */
  hearSync: () => void readSync(0, Buffer.alloc(1)),
  sh: (script, ...args) => execFileSync('sh', ['-ec', script, 'sh', ...args], { encoding: 'utf8' }),
  thread: (main, ...args) =>
    new Worker(import.meta.filename, { workerData: [String(main), JSON.stringify(args)] }),
  /** Gives a function that says the most MiB resident so far. maxRSS would count the parent's too. */
  watchMemory() {
    let peak = 0
    const sample = () => {
      peak = Math.max(peak, process.memoryUsage.rss() / 2 ** 20)
      return peak
    }
    setInterval(sample, 5).unref()
    return sample
  },
  /** The outcome of `work`, in a form that can be said. */
  async attempt(work) {
    try {
      return { value: await work() }
    } catch (error) {
      return { ...error, message: error.message }
    }
  },
  /** Loads what is loaded on first use, while the checkout can still be read, and gives up root. */
  async becomeNobody(groups = []) {
    const dir = fs.mkdtempSync(`${os.tmpdir()}/shadowfile-`)
    await sf.updateJson(`${dir}/f`, () => {}, { default: {} })
    fs.rmSync(dir, { recursive: true })
    process.setgroups(groups)
    process.setgid(65534)
    process.setuid(65534)
  },
}

const [source, args] = workerData ?? process.argv.slice(2)
new Function(`return async (...args) => (${source})(...args)`)()(tools, ...JSON.parse(args)).then(
  (value) => value === undefined || tools.say(value),
)
