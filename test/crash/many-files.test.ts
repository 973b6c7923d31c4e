// Too slow for `npm test`: it starts 10,000 processes.
import { expect, test } from 'vitest'
import { launch, ulimit } from '../support/child.js'
import { BIN } from '../support/cli.js'
import { sandbox } from '../support/files.js'

test('edit --all-or-none takes 10,000 files from a list, with 256 descriptors', {
  timeout: 600_000,
}, async () => {
  const names = Array.from({ length: 10_000 }, (_, n) => `f${n}`)
  const files = (prefix) => Object.fromEntries(names.map((name) => [name, `${prefix} ${name}`]))
  const { dir, contents } = sandbox(files('a'))
  const args = ['edit', '--all-or-none', '--files0-from', '-', '--', 'tr', 'a', 'b']

  const child = launch([...ulimit('-n 256'), BIN, ...args], { cwd: dir })
  child.process.stdin.end(names.join('\0'))

  expect([await child.stderr(), await child.exited]).toEqual(['', 0])
  expect(contents()).toEqual(files('b'))
})
