// A transaction is cut off at every call, and something happens to its files before the recovery.
import { afterAll, expect, test } from 'vitest'
import { NEW_MOUNTS, run } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { crashAtEachCall } from './crashes.js'
import { STEPS } from './meddling.js'

let total = 0
afterAll(() => console.log(`meddling: ${total} cases`))

test.for(Object.keys(STEPS))(
  'after %s, no call succeeds on a mix and no version is lost',
  async (step, context) => {
    needs(context, 'root', 'namespaces')
    const { back, changesFiles } = STEPS[step]
    const dirs = await crashAtEachCall(sandbox().dir)
    if (back) dirs.push(...(await crashAtEachCall(sandbox().dir, { failing: true })))

    async function main({ sf, require }, step, dirs) {
      const outcomes = []
      process.removeAllListeners('warning')

      for (const [index, dir] of dirs.entries()) {
        const meddling = require('../crash/meddling.js').meddle(sf, step, dir, index)
        outcomes.push(await meddling.catch((cause) => Promise.reject(new Error(`In ${dir}`, { cause }))))
      }
      return outcomes
    }

    const outcomes = await run(main, [step, dirs], { prefix: NEW_MOUNTS })
    expect([outcomes.includes('refused'), outcomes.includes('undone')]).toEqual([!!back, !!changesFiles])
    total += outcomes.length
  },
)
