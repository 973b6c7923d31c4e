import assert from 'node:assert/strict'
import fs from 'node:fs'
import * as sf from 'shadowfile'
import * as lockfile from 'shadowfile/proper-lockfile'
import * as writeFileAtomic from 'shadowfile/write-file-atomic'
import required from './required.cjs'

for (const [name, value] of Object.entries(sf)) assert.equal(required.sf[name], value, name)
assert.deepEqual(Object.keys(required.sf).sort(), Object.keys(sf).sort())

for (const [name, imported] of Object.entries({ lockfile, writeFileAtomic }))
  assert.deepEqual({ ...required[name], default: required[name] }, { ...imported })

// Only one queue keeps writes in call order, and only one table knows the lock to be ours.
const dir = fs.mkdtempSync('both-')
const file = `${dir}/f`
await Promise.all([sf.writeFile(file, 'x'.repeat(1e7)), required.writeFileAtomic(file, 'last')])
assert.equal(fs.readFileSync(file, 'utf8'), 'last')

await required.lockfile.lock(file)
assert.throws(() => sf.acquireLockSync(`${file}.lock`), { code: 'EDEADLK' })
await lockfile.unlock(file)

fs.rmSync(dir, { recursive: true })
console.log('passed')
