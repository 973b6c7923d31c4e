// Rewrites a file while a generator reads it, then shows that a failing rewrite leaves it intact.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { rewrite } from 'shadowfile'

const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'shadowfile-demo-'))
const file = path.join(dir, 'stock.csv')

function show(title) {
  console.log(`\n${title}\n${fs.readFileSync(file, 'utf8').replace(/^(?=.)/gm, '    ')}`)
  console.log(`    in its directory: ${fs.readdirSync(dir).join(', ')}`)
}

try {
  fs.writeFileSync(file, 'apples,3\npears,0\nplums,12\n')
  show(`1. ${file}`)

  const { bytes, durable } = await rewrite(file, async function* (lines) {
    for await (const line of lines) if (!line.endsWith(',0')) yield line.toUpperCase()
  })
  show(`2. Rewritten by a generator that was reading it (${bytes} bytes, durable: ${durable})`)

  const failure = await rewrite(file, async function* (lines) {
    for await (const line of lines) {
      if (line.startsWith('PLUMS')) throw new Error('no price for plums')
      yield `${line},0.40`
    }
  }).catch((error) => error.message)
  show(`3. After a rewrite that failed halfway (${failure})`)
} finally {
  fs.rmSync(dir, { recursive: true })
}
