// Dependencies are copied into the build, so that nothing is read from disk after import.
import { readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'

// These two patch `fs`, `process` and the global object, and must not patch the application's.
const PATCHERS = /node_modules[\\/](graceful-fs|proper-lockfile)[\\/].*\.js$/
const OWN_GLOBALS = "const global = {}, process = { env: {}, version: '' };"

/** What they get from the folder stand-ins/ in place of what they require. */
const STAND_INS = new Map([
  ['fs', 'fs.cjs'],
  ['path', 'path.cjs'],
  ['retry', 'retry.cjs'],
  // proper-lockfile makes none of the calls that graceful-fs queues.
  ['graceful-fs', 'fs.cjs'],
  // Only for debugging output.
  ['assert', 'nothing.cjs'],
  ['util', 'nothing.cjs'],
  // Repairs for Node 0.x, and for calls that we never make through graceful-fs.
  ['./legacy-streams.js', 'nothing.cjs'],
  ['./polyfills.js', 'nothing.cjs'],
  // Our own clean-up at exit covers leases.
  ['signal-exit', 'nothing.cjs'],
])

/** An esbuild plugin, which gives the packages that patch their host stand-ins to patch. */
export const inlinedPackages = {
  name: 'inlined packages',
  setup(build) {
    build.onLoad({ filter: PATCHERS }, (file) => {
      const code = readFileSync(file.path, 'utf8')
      return { contents: /\b(global|process)\b/.test(code) ? `${OWN_GLOBALS}\n${code}` : code }
    })

    build.onResolve({ filter: /./ }, (request) => {
      const standIn = PATCHERS.test(request.importer) && STAND_INS.get(request.path)
      return standIn ? { path: path.join(import.meta.dirname, 'stand-ins', standIn) } : undefined
    })
  },
}

/** The licences of the packages that these input files belong to. */
export function notices(inputs) {
  const folders = inputs.flatMap((file) => file.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [])

  const licences = [...new Set(folders)].sort().map((folder) => {
    const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'))
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file))
    return `== ${name} ${version} ==\n\n${readFileSync(`${folder}/${licence}`, 'utf8').trim()}\n`
  })

  return ['The bundles in this folder contain code from these packages.\n', ...licences].join('\n')
}
