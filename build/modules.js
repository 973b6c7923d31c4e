// dist/module, for bundlers: one ES module for each source file, so that they can leave files out.
import { mkdirSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import { build } from 'esbuild'
import { CAPTURED_NAMES, captureGlobals } from './globals.js'

const GLOBALS = 'captured-globals'

/**
 * The built-ins that several files import, with their named imports. Each gets a file in node/, because esbuild
 * repeats the import of a built-in in an application's bundle, once for each file that has it.
 */
const SHARED = {
  fs: '',
  os: '',
  path: 'basename, dirname, join',
  timers: '',
  util: 'inspect, types',
}

/** An esbuild plugin, which leaves the imports between source files as they are. */
function keepImports(folder) {
  const top = path.posix.relative(folder, '.')

  return {
    name: 'keep imports',
    setup(bundle) {
      bundle.onResolve({ filter: /^\./ }, ({ importer }) =>
        importer.endsWith('.ts') ? { external: true } : undefined,
      )
      bundle.onResolve({ filter: /^node:/ }, (request) => {
        const name = request.path.slice('node:'.length)
        return name in SHARED ? { path: `${top}/node/${name}.js`, external: true } : undefined
      })

      // `inject` needs a module that is bundled, so one is made that only passes the names on.
      bundle.onResolve({ filter: new RegExp(`^${GLOBALS}$`) }, ({ namespace }) =>
        namespace === GLOBALS
          ? { path: `${top}/globals.js`, external: true }
          : { path: GLOBALS, namespace: GLOBALS },
      )
      bundle.onLoad({ filter: /./, namespace: GLOBALS }, () => ({
        contents: `export { ${CAPTURED_NAMES}, requireBuiltIn } from '${GLOBALS}'`,
      }))
    },
  }
}

function writeModule(file, lines) {
  writeFileSync(`dist/module/${file}`, `${lines.join('\n')}\n`)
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
      // Left alone, `require` would get a long shim.
      define: { ...options.define, require: 'requireBuiltIn' },
      inject: [GLOBALS],
      plugins: [keepImports(folder), ...options.plugins],
    })
  }

  mkdirSync('dist/module/node')
  for (const [name, named] of Object.entries(SHARED))
    writeModule(`node/${name}.js`, [
      `import builtIn from 'node:${name}';`,
      'export default builtIn;',
      ...(named ? [`export const { ${named} } = builtIn;`] : []),
    ])

  writeModule('globals.js', [
    "import buffer from 'node:buffer';",
    "import timers from './node/timers.js';",
    captureGlobals((name) => name),
    '// Only a CommonJS bundle has `require`, and only the build of a snapshot calls it.',
    'const requireBuiltIn = (name) => require(name);',
    `export { ${CAPTURED_NAMES}, requireBuiltIn };`,
  ])
}
