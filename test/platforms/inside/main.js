// Runs on a rig or for here.js, in the directory under test. Prints `@@ [title, failure]` for each chosen case.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { inspect } from 'node:util'
import { SUITES } from '../cases/index.js'
import { endOther } from './other.js'
import { list } from './tools.js'

const CASE_MS = 60_000

const cases = Object.assign({}, ...Object.values(SUITES))
const listFile = process.argv[2] ?? new URL('../../../chosen.json', import.meta.url)
const chosen = JSON.parse(fs.readFileSync(listFile, 'utf8'))

let failCase
process.on('uncaughtException', (error) => failCase(error))

async function runCase(title) {
  await cases[title]()

  const leftovers = list().filter((name) => /\.(shadow|lock|kept)$|\.v1-.*\.check\./.test(name))
  assert.deepEqual(leftovers, [], `left behind: ${leftovers}`)
}

/** What went wrong, or null. */
async function failureOf(title) {
  let timer
  try {
    await new Promise((resolve, reject) => {
      failCase = reject
      timer = setTimeout(reject, CASE_MS, new Error('The case hung'))
      runCase(title).then(resolve, reject)
    })
    return null
  } catch (error) {
    await endOther()
    return inspect(error).slice(0, 2000)
  } finally {
    clearTimeout(timer)
  }
}

// All paths are relative, as on one rig no absolute path works.
for (const [index, title] of chosen.entries()) {
  fs.mkdirSync(`case-${index}`)
  process.chdir(`case-${index}`)
  const failure = await failureOf(title)
  process.chdir('..')

  fs.writeSync(1, `@@ ${JSON.stringify([title, failure])}\n`)
}

await endOther()
process.exit()
