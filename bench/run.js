// npm run bench [-- SCENARIO...]. A run of everything also draws docs/performance.svg.
import { execFileSync, fork } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import { fileURLToPath } from 'node:url'
import { chart } from './chart.js'
import { SCENARIOS } from './scenarios.js'

const names = process.argv.slice(2)
const root = process.env.BENCH_DIR ?? '/var/tmp'
// Extra certificates slow every start of Node, which would flatter the start-up ratio. npm may need them.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined }

const quantile = (values, q) => values.toSorted((a, b) => a - b)[Math.round(q * (values.length - 1))]
const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en')

function node24() {
  const cwd = fileURLToPath(new URL('node24', import.meta.url))
  const program = `${cwd}/node_modules/.bin/node`

  if (!fs.existsSync(program)) execFileSync('npm', ['install', '--prefix', cwd, '--no-package-lock'], { cwd })
  return program
}

function startWorker(name, dir, labels) {
  const execPath = SCENARIOS[name].needsNode24 ? node24() : process.execPath
  const child = fork(new URL('worker.js', import.meta.url), [name, dir, ...labels], { execPath, env })

  child.on('exit', (code) => code && process.exit(code))
  return child
}

/** 'apart' gives each contender a process. 'together' loads them all into one, as an application might. */
async function measure(name, way) {
  const { contenders, rounds, warmUps = 1 } = SCENARIOS[name]
  const labels = Object.keys(contenders)
  const dir = fs.mkdtempSync(`${root}/shadowfile-bench-`)
  const remove = () => fs.rmSync(dir, { recursive: true, force: true })
  process.once('exit', remove)

  const groups = way === 'together' ? [labels] : labels.map((label) => [label])
  const workers = groups.map((group, index) => startWorker(name, `${dir}/${index}`, group))
  const samples = new Map(labels.map((label) => [label, []]))

  for (let round = 0; round < warmUps + rounds; round++) {
    // Every other round is reversed, so that nobody always follows the same neighbour.
    for (const label of round % 2 ? labels.toReversed() : labels) {
      const worker = workers[groups.findIndex((group) => group.includes(label))]
      const sample = await new Promise((resolve) => worker.once('message', resolve).send({ label, round }))
      if (round >= warmUps) samples.get(label).push(sample)
    }
  }

  for (const worker of workers) worker.disconnect()
  process.off('exit', remove)
  remove()
  return samples
}

function summarise(samples, unit) {
  const times = samples.map(({ ms }) => ms * (unit === 'µs' ? 1000 : 1))
  const [low, median, high] = [0.25, 0.5, 0.75].map((q) => quantile(times, q))
  const worst = Object.keys(samples[0].worst).map(
    (key) => `, ${figure(Math.max(...samples.map(({ worst }) => worst[key])))} ${key}`,
  )

  return { median, text: `${figure(median)} (${figure(low)}–${figure(high)})${worst.join('')}` }
}

/** Above 1, the first is the faster. Rounds are paired, which cancels slow drift. */
function speed(samples, ours, other) {
  const ratios = samples.get(ours).map(({ ms }, round) => samples.get(other)[round].ms / ms)
  return quantile(ratios, 0.5)
}

function table(heads, rows) {
  console.log()
  for (const cells of [heads, heads.map(() => '---'), ...rows]) console.log(`| ${cells.join(' | ')} |`)
}

console.log(
  `Node ${process.version}, ${os.type()} ${os.release()}, ${os.cpus().length} x ${os.cpus()[0].model}`,
)
const [panels, summary] = [[], []]

for (const name of names.length > 0 ? names : Object.keys(SCENARIOS)) {
  const { title, unit, contenders, comparisons = [], bothWays, inChart } = SCENARIOS[name]
  const ways = bothWays ? ['apart', 'together'] : ['apart']
  const labels = Object.keys(contenders)

  const results = []
  for (const way of ways) results.push(await measure(name, way))
  table(
    [`${title}, ${unit}`, ...ways],
    labels.map((label) => [label, ...results.map((each) => summarise(each.get(label), unit).text)]),
  )

  const median = (samples, label) => summarise(samples.get(label), unit).median
  for (const [ours, other] of comparisons) {
    const [worse] = results.toSorted((a, b) => speed(a, ours, other) - speed(b, ours, other))
    const time = (label) => `${figure(median(worse, label))} ${unit}`
    summary.push([title, ours, time(ours), other, time(other), speed(worse, ours, other).toFixed(2)])
  }

  if (inChart)
    panels.push({
      title: `${title}, ${unit}`,
      bars: labels.map((label) => [label, median(results.at(-1), label)]),
    })
}

table(['work', 'with', 'time', 'against', 'time', 'speed'], summary)
if (names.length === 0)
  fs.writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(panels, figure))
