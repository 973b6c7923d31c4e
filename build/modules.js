// dist/module, for bundlers: one ES module for each source file, so that they can leave files out.
import { writeFileSync } from 'node:fs'
import path from 'node:path'
import { build } from 'esbuild'
import { CAPTURED_NAMES, globalsModule, WHOLE_MODULES } from './globals.js'

const GLOBALS = 'captured-globals'

/** An esbuild plugin, which leaves the imports between source files as they are. */
function keepImports(folder) {
  const toGlobals = `${path.posix.relative(folder, '.')}/globals.js`

  return {
    name: 'keep imports',
    setup(bundle) {
      bundle.onResolve({ filter: /^\./ }, ({ importer }) =>
        importer.endsWith('.ts') ? { external: true } : undefined,
      )

      // `inject` needs a module that is bundled, so one is made that only passes the names on.
      bundle.onResolve({ filter: new RegExp(`^${GLOBALS}$`) }, ({ namespace }) =>
        namespace === GLOBALS ? { path: toGlobals, external: true } : { path: GLOBALS, namespace: GLOBALS },
      )
      bundle.onLoad({ filter: /./, namespace: GLOBALS }, () => ({
        contents: `export { ${CAPTURED_NAMES} } from '${GLOBALS}'`,
      }))

      // esbuild would repeat these imports in an application's bundle, once for each of our files.
      bundle.onResolve({ filter: /^node:(fs|path)$/ }, ({ path }) => ({ path, namespace: 'built-in' }))
      bundle.onLoad({ filter: /./, namespace: 'built-in' }, ({ path }) => ({
        contents: `export { ${WHOLE_MODULES[path.slice('node:'.length)]} as default } from '${GLOBALS}'`,
      }))
    },
  }
}

/** Compiles the files of each folder in one go, as they share their path to globals.js. */
export async function buildModules(files, options) {
  const folders = new Set(files.map((file) => path.posix.dirname(file)))

  for (const folder of folders) {
    await build({
      ...options,
      entryPoints: files.filter((file) => path.posix.dirname(file) === folder),
      outdir: `dist/module/${folder}`,
      format: 'esm',
      inject: [GLOBALS],
      plugins: [keepImports(folder), ...options.plugins],
    })
  }

  writeFileSync('dist/module/globals.js', globalsModule())
}
