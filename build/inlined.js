// Dependencies are copied into the build, so that nothing is read from disk after import.
import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** The file that an import of 'inline:package/file.js' names. */
export function resolveInlined(specifier) {
  return require.resolve(specifier.slice('inline:'.length))
}

/** A CommonJS file, unchanged, as a function. src/sys/inlined.ts decides what the parameters are. */
export function asFunction(file) {
  return `export default function (module, exports, require, global, process) {\n${readFileSync(file, 'utf8')}\n}`
}

/** An esbuild plugin for imports of 'inline:…'. */
export const inlinedFiles = {
  name: 'inlined files',
  setup(build) {
    build.onResolve({ filter: /^inline:/ }, ({ path }) => ({
      path: resolveInlined(path),
      pluginData: 'inline',
    }))
    build.onLoad({ filter: /\.js$/ }, ({ path, pluginData }) =>
      pluginData === 'inline' ? { contents: asFunction(path) } : undefined,
    )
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
