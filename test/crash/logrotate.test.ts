// A logger, the real logrotate, and a shipper that is killed at random.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { gunzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { start } from '../support/child.js'
import { SEED, SOAK, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const KILLS = 12 * SOAK

/** Writes the numbers from 1 up, reopens its log on SIGHUP, and ends with 'end' when it is told to. */
async function logger({ fs, say, hear }, file, flag) {
  let fd = fs.openSync(file, flag)
  let count = 0
  const write = () => fs.writeSync(fd, `${++count} ${'x'.repeat(count % 200)}\n`)
  process.on('SIGHUP', () => {
    fs.closeSync(fd)
    fd = fs.openSync(file, 'a')
  })

  write()
  const timer = setInterval(write, 3)
  say('ready')
  await hear()
  clearInterval(timer)
  // The last SIGHUP may not have been handled yet, and a gap may pass over a rotated file.
  fs.writeSync(flag === 'a' ? fs.openSync(file, 'a') : fd, 'end\n')
}

async function shipper({ sf, fs, say }, file, out) {
  const send = (line) => fs.appendFileSync(out, `${line}\n`)
  const from = await sf.readText(`${file}.cursor`, { default: 'start' })
  const lines = sf.followLines(file, { from, onGap: () => send('GAP') })
  let count = 0

  send('START')
  for await (const line of lines) {
    send(line)
    if (line === 'end') break
    await sf.writeFile(`${file}.cursor`, lines.cursor, { durability: 'none' })
    if (++count === 1) say('shipping')
  }
}

/** Every line that is in one of the logs. logrotate's copytruncate drops the others. */
function kept({ list, at }) {
  const logs = list().filter((name) => /^app\.log(\.\d+(\.gz)?)?$/.test(name))
  const read = (name) =>
    name.endsWith('.gz') ? gunzipSync(fs.readFileSync(at(name))) : fs.readFileSync(at(name))
  const lines = logs.flatMap((name) => String(read(name)).replaceAll('\0', '').split('\n'))

  return new Set(lines.map((line) => Number.parseInt(line, 10)))
}

/** Holds the shipped lines to the promise, and gives the number of gaps. */
function check(shipped, inLogs) {
  let [last, gaps, mayRepeat, maySkip] = [0, 0, false, false]

  for (const line of shipped) {
    if (line === 'START') mayRepeat = true
    if (line === 'GAP') [gaps, maySkip] = [gaps + 1, true]
    if (line === 'START' || line === 'GAP') continue

    const number =
      line === 'end' ? Math.max(last, ...[...inLogs].filter(Boolean)) + 1 : Number.parseInt(line, 10)
    if (line !== 'end') expect(line).toBe(`${number} ${'x'.repeat(number % 200)}`)
    expect(number, `after ${last}`).toBeGreaterThan(mayRepeat ? last - 1 : last)
    for (let missed = last + 1; missed < number && !maySkip; missed++)
      expect(inLogs.has(missed), `${missed} was left out`).toBe(false)
    ;[last, mayRepeat, maySkip] = [number, false, false]
  }
  return gaps
}

test.for([
  { mode: 'create', flag: 'a' },
  { mode: 'copytruncate', flag: 'a' },
  { mode: 'copytruncate', flag: 'w' },
  { mode: 'create compress', flag: 'a' },
  { mode: 'create compress delaycompress', flag: 'a' },
  { mode: 'copytruncate compress', flag: 'w' },
])(
  '$mode, with a logger that opens with $flag, loses no line unannounced',
  async ({ mode, flag }, context) => {
    needs(context, 'logrotate', 'gzip')
    const logs = sandbox()
    const { at, read } = sandbox()
    const file = logs.at('app.log')

    const writer = start(logger, [file, flag])
    await writer.next()
    const reopen = mode.startsWith('create') ? ['postrotate', `kill -HUP ${writer.pid}`, 'endscript'] : []
    const config = [`"${file}" {`, 'rotate 999', 'nomail', ...mode.split(' '), ...reopen, '}\n']
    fs.writeFileSync(at('conf'), config.join('\n'), { mode: 0o644 })

    const pauses = fc.sample(fc.integer({ min: 0, max: 300 }), { seed: SEED, numRuns: 1000 })
    const pause = () => sleep(pauses[pauses.push(pauses.shift()) - 1])
    let follower = start(shipper, [file, at('out')])
    await follower.next()
    // The shipper has a cursor from here on.

    let isKilling = true
    let rotations = 0
    async function rotate() {
      for (; isKilling; rotations++) {
        await promisify(execFile)('logrotate', ['--force', '--state', at('state'), at('conf')])
        await pause()
      }
    }
    async function kill() {
      for (let count = 0; count < KILLS; count++) {
        await pause()
        await follower.kill()
        follower = start(shipper, [file, at('out')])
        if (count % 4 !== 0) await follower.next()
      }
      isKilling = false
    }
    await Promise.all([rotate(), kill()])

    writer.send()
    expect([await writer.exited, await follower.exited]).toEqual([0, 0])
    const shipped = read('out').split('\n').slice(0, -1)
    const gaps = check(shipped, kept(logs))

    expect([shipped.at(-1), rotations > 2]).toEqual(['end', true])
    if (mode === 'create') expect(gaps).toBe(0)
    // Without compression, only a cursor that was saved between the copy and the truncation is a gap.
    if (mode === 'copytruncate') expect(gaps).toBeLessThan(KILLS / 2)
    if (process.env.VERBOSE) console.log(mode, flag, { lines: shipped.length, rotations, gaps })
  },
)
