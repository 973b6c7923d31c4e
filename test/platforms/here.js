// `npm run test:here -- DIR [PATTERN]` runs the platform cases in a new folder in DIR, and then removes that folder.
// It must work on Windows and macOS, so it uses nothing but Node.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { NEEDS, SUITES } from './cases/index.js'
import { ABILITIES, missingAbilities } from './inside/abilities.js'

const MAIN = fileURLToPath(new URL('inside/main.js', import.meta.url))
const { version } = JSON.parse(fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))

/** main.js limits each case to 60 s, but cannot interrupt a blocking call. */
const HUNG_MS = 90_000

const print = (line = '') => console.log(line)

let runner
let isInterrupted = false

function refuse(problem) {
  console.error(`${problem}\nUsage: npm run test:here -- DIR [PATTERN]`)
  process.exit(2)
}

function makeFolder(directory) {
  try {
    // npm runs a script in the package's folder, and INIT_CWD is where the user typed the command.
    return fs.mkdtempSync(path.resolve(process.env.INIT_CWD ?? '.', directory, 'shadowfile-test-'))
  } catch (error) {
    return refuse(`Cannot make a folder in '${directory}': ${error.message}`)
  }
}

function reasonToSkip(suite, title, missing) {
  if (suite !== 'conformance' && !ABILITIES.includes(suite))
    return 'it needs a mount that only `npm run test:platforms` sets up'

  const needs = [suite, ...Object.keys(NEEDS).filter((ability) => NEEDS[ability].test(title))]
  return needs.map((ability) => missing.get(ability)).find(Boolean)
}

/** Runs `titles` in a child, until they have ended or the child has. Returns the failure, or null, for each that ran. */
async function runInChild(titles) {
  const cwd = fs.mkdtempSync('run-')
  fs.writeFileSync(path.join(cwd, 'chosen.json'), JSON.stringify(titles))

  // Some cases crash a transaction on purpose, and the warnings of its recovery would look like trouble.
  const args = ['--no-warnings', MAIN, 'chosen.json']
  runner = spawn(process.execPath, args, { cwd, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(runner, 'exit')
  const watchdog = setTimeout(() => runner.kill('SIGKILL'), HUNG_MS)
  const outcomes = []

  function record(title, failure) {
    outcomes.push([title, failure])
    print(`${failure === null ? 'ok  ' : 'FAIL'}  ${title}`)
    watchdog.refresh()
  }

  for await (const line of createInterface({ input: runner.stdout })) {
    if (line.startsWith('@@ ') && !isInterrupted) record(...JSON.parse(line.slice(3)))
  }

  const [code, signal] = await exited
  const unfinished = titles[outcomes.length]
  if (unfinished && !isInterrupted)
    record(unfinished, `The case hung, or ended its process (${code ?? signal})`)

  clearTimeout(watchdog)
  return outcomes
}

function filesystemType() {
  try {
    return `0x${(fs.statfsSync('.').type >>> 0).toString(16)}`
  } catch (error) {
    return `unknown (${error.code})`
  }
}

function printSummary({ filesystem, missing, skipped, outcomes, notRun }) {
  const failures = outcomes.filter(([, failure]) => failure !== null)
  const counts = [
    `${outcomes.length - failures.length} passed`,
    `${failures.length} failed`,
    `${skipped.length} skipped`,
    ...(notRun > 0 ? [`${notRun} not run`] : []),
  ]

  print('\n--- Summary for a bug report ---')
  print(`shadowfile ${version}, Node ${process.version}, libuv ${process.versions.uv}`)
  print(`${os.type()} ${os.release()} ${process.arch}, filesystem type ${filesystem}`)
  print(`Has: ${ABILITIES.filter((ability) => !missing.has(ability)).join(', ')}`)

  for (const reason of new Set(skipped))
    print(`Skipped ${skipped.filter((each) => each === reason).length}: ${reason}`)
  for (const [title, failure] of failures) print(`\nFailed: ${title}\n${failure.replace(/^/gm, '    ')}\n`)
  print(counts.join(', '))

  return failures.length === 0 && notRun === 0
}

async function runCases(cases) {
  const missing = missingAbilities()
  const titles = []
  const skipped = []

  for (const { suite, title } of cases) {
    const reason = reasonToSkip(suite, title, missing)
    if (reason) print(`skip  ${title}: ${reason}`)
    if (reason) skipped.push(reason)
    else titles.push(title)
  }

  const outcomes = []
  while (outcomes.length < titles.length && !isInterrupted)
    outcomes.push(...(await runInChild(titles.slice(outcomes.length))))

  return { filesystem: filesystemType(), missing, skipped, outcomes, notRun: titles.length - outcomes.length }
}

function removeFolder(folder) {
  try {
    process.chdir(os.tmpdir())
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 10 })
  } catch (error) {
    print(`Please remove '${folder}' by hand: ${error.message}`)
  }
}

const [directory, pattern = '', ...extra] = process.argv.slice(2)
if (!directory || directory.startsWith('-') || extra.length > 0) refuse('Give one directory to test in.')

const cases = Object.entries(SUITES)
  .flatMap(([suite, cases]) => Object.keys(cases).map((title) => ({ suite, title })))
  .filter(({ title }) => new RegExp(pattern).test(title))
if (cases.length === 0) refuse(`No case matches '${pattern}'.`)

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    isInterrupted = true
    runner?.kill('SIGKILL')
  })
}

const folder = makeFolder(directory)
let results
try {
  process.chdir(folder)
  results = await runCases(cases)
} finally {
  removeFolder(folder)
}

process.exitCode = printSummary(results) ? 0 : 1
