import { spawnSync } from 'node:child_process'
import path from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from '../support/files.js'

test('a schema gives its types, and calls without one keep theirs', () => {
  const tsc = path.join(ROOT, 'node_modules/typescript/bin/tsc')
  const flags =
    '--ignoreConfig --noEmit --strict --exactOptionalPropertyTypes --skipLibCheck --module nodenext --types node'
  const args = [tsc, ...flags.split(' '), 'test/json/types.ts']
  const { stdout, stderr, status } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' })
  expect([stdout + stderr, status]).toEqual(['', 0])
})
