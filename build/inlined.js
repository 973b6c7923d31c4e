// Dependencies are copied into the build, so that nothing is read from disk after import.
import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { modules } from './stand-ins.js'

const STAND_INS = `require(${JSON.stringify(fileURLToPath(new URL('stand-ins.js', import.meta.url)))})`
const PATCHERS = /node_modules[\\/](graceful-fs|proper-lockfile)[\\/].*\.js$/

/** An esbuild plugin, which gives the packages that patch their host stand-ins to patch. */
export const inlinedPackages = {
  name: 'inlined packages',
  setup(build) {
    build.onLoad({ filter: PATCHERS }, ({ path }) => ({
      contents: `const { global, process } = ${STAND_INS}.globals;\n${readFileSync(path, 'utf8')}`,
    }))

    build.onResolve({ filter: /./ }, ({ path, importer }) => {
      const replaced = PATCHERS.test(importer) && Object.hasOwn(modules, path)
      return replaced ? { path, namespace: 'stand-in' } : undefined
    })

    build.onLoad({ filter: /./, namespace: 'stand-in' }, ({ path }) => ({
      contents: `module.exports = ${STAND_INS}.modules['${path}']`,
      resolveDir: '.',
    }))
  },
}

/** The licences of the packages that these input files belong to. */
export function notices(inputs) {
  const folders = Object.keys(inputs).flatMap(
    (file) => file.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [],
  )

  const licences = [...new Set(folders)].sort().map((folder) => {
    const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'))
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file))
    return `== ${name} ${version} ==\n\n${readFileSync(`${folder}/${licence}`, 'utf8').trim()}\n`
  })

  return ['The bundles in this folder contain code from these packages.\n', ...licences].join('\n')
}
