import { afterAll, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { CASES } from './operations.js'

let total = 0
afterAll(() => console.log(`faults: ${total} cases`))

test.each(CASES)('%s (%s) survives a fault at every call, and from every call on', async (name, form) => {
  const cases = await run(
    ({ sf, require }, ...args) => require('../crash/fail-each-call.js').failEachCall(sf, ...args),
    [name, form, sandbox().dir],
  )
  expect(cases).toBeGreaterThan(30)
  total += cases
})
