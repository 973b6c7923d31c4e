// Builds dist/, apart from the types:
//   core.cjs  the library, for Node. `import` and `require` both lead to it, so a process has one copy.
//   module/   the library, for bundlers, which choose it for both by the `module` export condition.
//   cli.cjs   the command.
// Node gets single files because loading the modules one by one takes three times as long.
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'
import { builtins, loadBuiltIn } from './build/builtins.js'
import { keepComments } from './build/comments.js'
import { CORE_SOURCE, writeEntries } from './build/entries.js'
import { CAPTURED_NAMES, CAPTURED_PROPERTIES, captureGlobals } from './build/globals.js'
import { inlinedFiles, notices } from './build/inlined.js'
import { buildModules } from './build/modules.js'

const { version } = JSON.parse(readFileSync('package.json', 'utf8'))

const common = {
  bundle: true,
  platform: 'node',
  target: 'node20.11',
  mainFields: ['module', 'main'],
  logLevel: 'error',
}

const prelude = [
  "'use strict';",
  readFileSync('build/prelude.cjs', 'utf8'),
  captureGlobals((name) => loadBuiltIn(`node:${name}`)),
]

/** Bundles the code `contents` into one CommonJS file, and gives the files that went into it. */
async function buildFile(outfile, contents) {
  const { metafile } = await build({
    ...common,
    // Naming the prelude's variables keeps esbuild from giving their names to anything else.
    stdin: { contents: `${contents}\nvoid [${CAPTURED_NAMES}]`, resolveDir: '.', sourcefile: 'entry' },
    outfile,
    format: 'cjs',
    banner: { js: prelude.join('\n') },
    define: {
      ...CAPTURED_PROPERTIES,
      'import.meta.filename': 'undefined',
      PACKAGE_VERSION: JSON.stringify(version),
    },
    legalComments: 'inline',
    plugins: [keepComments, inlinedFiles, builtins],
    metafile: true,
  })
  return Object.keys(metafile.inputs)
}

rmSync('dist', { recursive: true, force: true })

const inCore = await buildFile('dist/core.cjs', CORE_SOURCE)
const inCommand = await buildFile('dist/cli.cjs', "#!/usr/bin/env node\nimport './src/cli/main.js'")

const librarySources = inCore.filter((file) => file.startsWith('src/'))
await buildModules(librarySources, { ...common, define: CAPTURED_PROPERTIES, plugins: [inlinedFiles] })

await writeEntries()
writeFileSync('dist/NOTICES.txt', notices([...inCore, ...inCommand]))
