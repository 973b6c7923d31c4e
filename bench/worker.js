// Runs one contender, a round at each request. Only `work` is timed.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { SCENARIOS } from './scenarios.js'

const [name, label, dir] = process.argv.slice(2)
const { contenders, prepare, check, count = 1 } = SCENARIOS[name]
const loading = contenders[label]()
let round = 0

process.on('message', async () => {
  const work = await loading
  fs.mkdirSync(dir, { recursive: true })
  const job = { dir, file: `${dir}/file`, round: round++, count }
  await prepare?.(job)
  // Or this round would pay for the dirty pages of the last.
  execFileSync('sync', ['-f', dir])
  const start = performance.now()
  const result = await work(job)
  const ms = result?.ms ?? (performance.now() - start) / count
  await check(job)
  fs.rmSync(dir, { recursive: true })
  process.send({ ms, worst: result?.worst ?? {} })
})
