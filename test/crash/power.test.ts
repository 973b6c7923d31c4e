import { expect, test } from 'vitest'
import { NEW_MOUNTS, run } from '../support/child.js'
import { SOAK, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const CONTROLS = ['no fsync', 'write-file-atomic']
const inNamespace = (...args) =>
  run(({ sf, require }, name, ...args) => require('../crash/power-cut.js')[name](sf, ...args), args, {
    prefix: NEW_MOUNTS,
  })

test.for(['ext4', 'xfs', 'btrfs'])(
  'a power cut on %s loses nothing acknowledged, and tears nothing',
  { timeout: 900_000 },
  async (type, context) => {
    needs(context, 'namespaces', 'loop devices', `mkfs.${type}`)
    const { dir } = sandbox()
    const all = await inNamespace(
      'inspectCuts',
      type,
      dir,
      await inNamespace('makeCuts', type, dir, SOAK > 1),
    )
    const ours = all.filter(({ name }) => !CONTROLS.includes(name))
    const isLost = ({ acknowledged, states, backup }) =>
      acknowledged && !(backup && states.every((state) => state === 'new'))
    const isTorn = ({ states }) => states.includes('torn')
    expect(ours.filter(isLost)).toEqual([])
    expect(ours.filter(isTorn)).toEqual([])

    // The controls show that these cuts can see a loss, a tear and a lock.
    const lost = all.filter(isLost).map(({ name }) => name)
    expect(lost).toEqual(expect.arrayContaining(type === 'ext4' ? CONTROLS : ['no fsync']))
    expect(all.some(isTorn)).toBe(true)
    expect(ours.some(({ locks }) => locks > 0)).toBe(true)
    const acknowledged = ours.filter((cut) => cut.acknowledged).length
    console.log(`${type}: ${ours.length} cuts, ${acknowledged} after an acknowledgement; lost by: ${lost}`)
  },
)
