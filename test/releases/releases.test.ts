// The promise that released programs keep working: each release's own tests run against today's build.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { ROOT, sandbox } from '../support/files.js'
import { extractRelease, RELEASES } from '../support/first-release.js'
import { DIFFERENCES, LEFT_OUT } from './differences.js'

/** Parts of the names of the test files to run, such as `ONLY='edit/json cli/'`. */
const { ONLY } = process.env
const HALF_AN_HOUR = 1_800_000

const namesOf = (results) => results.map(({ name }) => name)

/** The release's source stays, since its tests take constants and doc examples from there. */
function installTodaysBuild(checkout) {
  for (const name of ['package.json', 'dist'])
    fs.cpSync(path.join(ROOT, name), path.join(checkout, name), { recursive: true })
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(checkout, 'node_modules'))
}

/** Runs the test files in `checkout` that match a filter, or all, and gives each test's name, status and error. */
async function runTests(checkout, filters = []) {
  const report = path.join(checkout, 'report.json')
  fs.rmSync(report, { force: true })

  const args = [
    path.join(ROOT, 'node_modules/vitest/vitest.mjs'),
    'run',
    ...filters,
    ...LEFT_OUT.map((pattern) => `--exclude=${pattern}`),
    '--testTimeout=90000',
    '--passWithNoTests',
    '--reporter=json',
    `--outputFile=${report}`,
  ]
  const env = { ...process.env, SKIPPED_LIST: '' }
  const output = await new Promise((resolve) => {
    execFile(process.execPath, args, { cwd: checkout, env }, (_error, out, err) => resolve(out + err))
  })
  if (!fs.existsSync(report)) throw new Error(`The release's tests did not run:\n${output}`)

  return JSON.parse(fs.readFileSync(report, 'utf8')).testResults.flatMap((file) => {
    const fileName = path.relative(path.join(checkout, 'test'), file.name)
    const results = file.assertionResults.map(({ fullName, status, failureMessages }) => ({
      fileName,
      name: `${fileName}: ${fullName.replace(/\s+/g, ' ')}`,
      status,
      error: failureMessages[0],
    }))

    // The file did not load, or one of its hooks failed.
    if (file.message) results.push({ fileName, name: fileName, status: 'failed', error: file.message })
    return results
  })
}

/** Gives the failed tests a second run, as a released test that depends on timing cannot be repaired. */
async function failingAgain(checkout, failed) {
  if (failed.length === 0) return []

  const again = await runTests(checkout, [...new Set(failed.map(({ fileName }) => fileName))])
  const stillFailing = namesOf(again.filter(({ status }) => status === 'failed'))
  // A file that did not load the first time has only now shown its tests.
  return failed.filter(({ name }) => stillFailing.some((each) => each.startsWith(name)))
}

test.for(RELEASES)('the tests of release %s pass', { timeout: HALF_AN_HOUR }, async (commit, context) => {
  const { dir } = sandbox()
  extractRelease(context, commit, dir)
  installTodaysBuild(dir)

  const results = await runTests(dir, ONLY?.split(' '))
  const listed = DIFFERENCES.filter(({ releases }) => releases.includes(commit)).flatMap(({ tests }) => tests)

  const suspects = results.filter(({ name, status }) => status === 'failed' && !listed.includes(name))
  const broken = await failingAgain(dir, suspects)
  for (const { name, error } of broken) console.error(`${commit} ${name}\n${error.slice(0, 700)}\n`)
  expect.soft(namesOf(broken), 'tests that fail, and are not in differences.ts').toEqual([])

  const passed = namesOf(results.filter(({ status }) => status === 'passed'))
  const outdated = listed.filter((name) => passed.includes(name))
  expect.soft(outdated, 'tests in differences.ts that pass').toEqual([])

  if (ONLY) return
  const unknown = listed.filter((name) => !namesOf(results).includes(name))
  expect.soft(unknown, 'tests in differences.ts that the release does not have').toEqual([])
  expect(passed.length).toBeGreaterThan(results.length / 2)
})
