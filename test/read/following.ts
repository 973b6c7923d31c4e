import { followLines } from 'shadowfile'
import { onTestFinished } from 'vitest'

export const numbered = (count, prefix = 'line') => Array.from({ length: count }, (_, i) => `${prefix} ${i}`)
export const text = (lines) => `${lines.join('\n')}\n`

/** A follower that ends with the test. Among the lines that `take` gives, 'GAP' stands for a call of `onGap`. */
export function follow(file, options) {
  let gaps = []
  const lines = followLines(file, { onGap: () => gaps.push('GAP'), ...options })
  onTestFinished(async () => void (await lines.return()))

  async function take(count = 1) {
    const taken = []
    for (let index = 0; index < count; index++) {
      const { value } = await lines.next()
      taken.push(...gaps, value)
      gaps = []
    }
    return taken
  }
  return { lines, take }
}
