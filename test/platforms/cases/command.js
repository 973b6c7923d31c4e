import assert from 'node:assert/strict'
import fs from 'node:fs'
import { cli, given, read, script } from '../inside/tools.js'
import { otherHolds, otherReleases } from './locking.js'

export const QUIET = { status: 0, stdout: '', stderr: '' }
export const SHOUT = "process.stdout.write(require('fs').readFileSync(0, 'utf8').toUpperCase())"

const asCheck = (code) => `"${process.execPath}" -e "${code}"`

export const command = {
  'shadowfile write takes stdin or a command, and is quiet': async () => {
    assert.deepEqual(await cli(['write', '--mkdir', 'sub/f'], { input: 'piped ' }), QUIET)
    assert.deepEqual(await cli(['write', '-a', '-l', 'sub/f', '--', ...script("console.log('run')")]), QUIET)

    assert.equal(read('sub/f'), 'piped run\n')
  },

  'shadowfile edit filters, checks and keeps a backup': async () => {
    given({ f: 'quiet' })
    const check = asCheck("process.exit(require('fs').readFileSync(process.argv[1]) == 'QUIET' ? 0 : 1)")

    assert.deepEqual(
      await cli(['edit', '--backup', '.bak', '--check', check, 'f', '--', ...script(SHOUT)]),
      QUIET,
    )
    assert.deepEqual([read('f'), read('f.bak')], ['QUIET', 'quiet'])
  },

  'shadowfile edit leaves the file alone when the output is the same, or the command fails': async () => {
    given({ f: 'LOUD' })

    assert.deepEqual(await cli(['edit', 'f', '--', ...script(SHOUT)]), QUIET)
    assert.equal(
      (await cli(['edit', 'f', '--', ...script("console.log('half'); process.exitCode = 3")])).status,
      3,
    )
    assert.equal(read('f'), 'LOUD')
  },

  'shadowfile lock holds the lock for its job and passes on the status': async () => {
    const job = script("process.exit(require('fs').existsSync('job.lock') ? 7 : 0)")

    assert.deepEqual(await cli(['lock', 'job.lock', '--', ...job]), { ...QUIET, status: 7 })
    assert.equal((await cli(['lock', 'job.lock', '--', 'no-such-program'])).status, 127)
  },

  'shadowfile lock -c runs a line of shell': async () => {
    const { status, stdout } = await cli(['lock', 'job.lock', '-c', 'echo one&& exit 3'])

    assert.deepEqual([status, stdout.trim()], [3, 'one'])
  },

  "shadowfile edit takes a list, shows a diff, and checks by the file's extension": async () => {
    fs.mkdirSync('sub')
    given({ 'sub/f.mjs': 'export default 1\r\n' })
    const check = asCheck("require('fs').statSync(process.argv[1].match(/.*[.]mjs$/)[0])")
    const args = ['--files0-from', '-', '--check', check, '--', ...script("console.log('export default 2')")]
    const input = 'sub/f.mjs\0'

    assert.deepEqual(await cli(['edit', '--diff', ...args], { input }), {
      ...QUIET,
      stdout: '--- sub/f.mjs\n+++ sub/f.mjs\n@@ -1,1 +1,1 @@\n-export default 1\r\n+export default 2\n',
    })
    assert.deepEqual(await cli(['edit', ...args], { input }), QUIET)
    assert.deepEqual([fs.readdirSync('sub'), read('sub/f.mjs')], [['f.mjs'], 'export default 2\n'])
  },

  "shadowfile lock -n and status see another process's lock": async () => {
    await otherHolds('job.lock', { stale: 60_000 })

    assert.equal((await cli(['lock', '-n', '-E', '9', 'job.lock', '--', ...script('')])).status, 9)
    assert.equal(JSON.parse((await cli(['status', '--json', 'job.lock'])).stdout).state, 'held')

    await otherReleases()
  },

  'shadowfile lock --max-time stops a hung job': async () => {
    const job = script('setTimeout(() => {}, 200_000)')

    assert.equal((await cli(['lock', '--max-time', '0.5', 'job.lock', '--', ...job])).status, 124)
  },

  "shadowfile clean removes a dead writer's shadow": async () => {
    const killParent = asCheck("process.kill(process.ppid, 'SIGKILL')")
    await cli(['write', '--check', killParent, 'f'], { input: 'x' })
    assert.equal(fs.readdirSync('.').length, 1)

    assert.match((await cli(['clean', '.'])).stdout, /\.shadow\n$/)
  },
}
