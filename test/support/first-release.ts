import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { ROOT } from './files.js'
import { needs } from './needs.js'

/** The commit of each release, oldest first. */
export const RELEASES = ['3e4da09', 'd221636']

/** Puts a release's files in the folder `checkout`. Skips the test if git history does not have them. */
export function extractRelease(context, commit, checkout) {
  needs(context, 'git', 'tar')
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status !== 0)
    context.skip(`needs commit ${commit}, which this copy's history lacks`)

  fs.mkdirSync(checkout, { recursive: true })
  const input = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 26 })
  execFileSync('tar', ['-x'], { cwd: checkout, input })
}

/** Builds a release in the folder `checkout`, with its own dependencies, unless that has been done. */
export function buildRelease(context, commit, checkout) {
  if (fs.existsSync(path.join(checkout, 'dist'))) return
  extractRelease(context, commit, checkout)

  const inCheckout = { cwd: checkout, stdio: 'pipe' }
  execFileSync(
    'npm',
    ['ci', '--omit=dev', '--ignore-scripts', '--no-audit', '--prefix', checkout],
    inCheckout,
  )
  fs.symlinkSync(path.join(ROOT, 'node_modules/esbuild'), path.join(checkout, 'node_modules/esbuild'))
  execFileSync(process.execPath, ['build.js'], inCheckout)
}

export function buildFirstRelease(context, checkout) {
  buildRelease(context, RELEASES[0], checkout)
}
