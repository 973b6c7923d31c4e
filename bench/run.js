// npm run bench [-- [--disk | --tmpfs] SCENARIO...]. A run of everything also draws docs/performance.svg.
import { fork } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import { chart } from './chart.js'
import { SCENARIOS } from './scenarios.js'

const args = process.argv.slice(2)
const names = args.filter((arg) => !arg.startsWith('--'))
const places = Object.entries({ disk: process.env.BENCH_DIR ?? '/var/tmp', tmpfs: '/dev/shm' }).filter(
  ([place, root]) => fs.existsSync(root) && (names.length === args.length || args.includes(`--${place}`)),
)
// Extra certificates slow every start of Node, which would flatter the start-up ratio.
delete process.env.NODE_EXTRA_CA_CERTS

const quantile = (values, q) => values.toSorted((a, b) => a - b)[Math.round(q * (values.length - 1))]
const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en')

/** Each contender has a process of its own, so that none gains or suffers from another's hooks. */
function hire(name, label, dir) {
  const child = fork(new URL('worker.js', import.meta.url), [name, label, dir])
  child.on('exit', (code) => code && process.exit(code))
  const round = () => new Promise((resolve) => child.once('message', resolve).send('go'))
  return { label, round, dismiss: () => child.disconnect(), samples: [] }
}

async function measure(name, root) {
  const { contenders, rounds, warmUps = 1 } = SCENARIOS[name]
  const dir = fs.mkdtempSync(`${root}/shadowfile-bench-`)
  const remove = () => fs.rmSync(dir, { recursive: true, force: true })
  process.once('exit', remove)
  const workers = Object.keys(contenders).map((label, index) => hire(name, label, `${dir}/${index}`))
  for (let round = -warmUps; round < rounds; round++) {
    // Every other round is reversed, so that nobody always follows the same neighbour.
    for (const worker of round % 2 ? workers.toReversed() : workers) {
      const sample = await worker.round()
      if (round >= 0) worker.samples.push(sample)
    }
  }
  for (const worker of workers) worker.dismiss()
  process.off('exit', remove)
  remove()
  return new Map(workers.map(({ label, samples }) => [label, samples]))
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
function speed(results, ours, other) {
  return quantile(
    results.get(ours).map(({ ms }, round) => results.get(other)[round].ms / ms),
    0.5,
  )
}

const row = (...cells) => console.log(`| ${cells.join(' | ')} |`)
function header(first, ...rest) {
  console.log()
  row(first, ...rest)
  row('---', ...rest.map(() => '---'))
}

console.log(
  `Node ${process.version}, ${os.type()} ${os.release()}, ${os.cpus().length} x ${os.cpus()[0].model}`,
)
const [panels, verdicts] = [[], []]
for (const name of names.length > 0 ? names : Object.keys(SCENARIOS)) {
  const { title, unit, contenders, targets = [] } = SCENARIOS[name]
  const results = []
  for (const [, root] of places) results.push(await measure(name, root))
  header(`${title}, ${unit}`, ...places.map(([place]) => place))
  for (const label of Object.keys(contenders))
    row(label, ...results.map((each) => summarise(each.get(label), unit).text))
  for (const [ours, other, goal] of targets) {
    const speeds = results.map((each) => speed(each, ours, other))
    verdicts.push([
      `${title}: ${ours}`,
      other,
      goal.toFixed(2),
      ...speeds.map((each) => each.toFixed(2)),
      speeds[0] >= goal ? 'yes' : '**no**',
    ])
  }
  const bars = [...results[0]].map(([label, samples]) => [label, summarise(samples, unit).median])
  if (targets.length > 0) panels.push({ title: `${title}, ${unit}`, bars })
}
header('speed of', 'relative to', 'goal', ...places.map(([place]) => place), `met on ${places[0][0]}`)
for (const verdict of verdicts) row(...verdict)
if (args.length === 0)
  fs.writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(panels, figure))
