// Builds dist/, apart from the types:
//   core.cjs  the library, for Node. `import` and `require` both lead to it, so a process has one copy.
//   module/   the library, for bundlers, which choose it for both by the `module` export condition.
//   cli.cjs   the command.
// Node gets single files because loading the modules one by one takes three times as long.
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'
import { builtins, loadInCore } from './build/builtins.js'
import { keepComments } from './build/comments.js'
import { CORE_SOURCE, writeEntries } from './build/entries.js'
import { CAPTURED_NAMES, CAPTURED_PROPERTIES, captureGlobals } from './build/globals.js'
import { inlinedPackages, notices } from './build/inlined.js'
import { buildModules } from './build/modules.js'

const { version } = JSON.parse(readFileSync('package.json', 'utf8'))

const common = {
  bundle: true,
  platform: 'node',
  target: 'node20.11',
  mainFields: ['module', 'main'],
  logLevel: 'error',
}
const singleFile = {
  ...common,
  format: 'cjs',
  legalComments: 'inline',
  metafile: true,
  define: { 'import.meta.filename': 'undefined' },
}

const prelude = [
  "'use strict';",
  readFileSync('build/prelude.cjs', 'utf8'),
  captureGlobals((name) => loadInCore(`node:${name}`)),
]

rmSync('dist', { recursive: true, force: true })

const core = await build({
  ...singleFile,
  // Naming the prelude's variables keeps esbuild from giving their names to anything else.
  stdin: { contents: `${CORE_SOURCE}\nvoid [${CAPTURED_NAMES}]`, resolveDir: '.', sourcefile: 'core' },
  outfile: 'dist/core.cjs',
  banner: { js: prelude.join('\n') },
  define: { ...singleFile.define, ...CAPTURED_PROPERTIES },
  plugins: [keepComments, inlinedPackages, builtins(loadInCore)],
})

const command = await build({
  ...singleFile,
  entryPoints: ['src/cli/main.ts'],
  outfile: 'dist/cli.cjs',
  define: { ...singleFile.define, PACKAGE_VERSION: JSON.stringify(version) },
  plugins: [keepComments, inlinedPackages, builtins((name) => `require('${name}')`)],
})

const librarySources = Object.keys(core.metafile.inputs).filter((file) => file.startsWith('src/'))
await buildModules(librarySources, { ...common, define: CAPTURED_PROPERTIES, plugins: [inlinedPackages] })

await writeEntries()
writeFileSync('dist/NOTICES.txt', notices({ ...core.metafile.inputs, ...command.metafile.inputs }))
