// The entry points. Each is a few lines that hand out a part of the core.
import { writeFileSync } from 'node:fs'
import { build } from 'esbuild'

/** For a drop-in, `require` gives the default export itself, as its original does. */
export const ENTRIES = [
  { name: 'index', key: 'main', source: 'index' },
  { name: 'write-file-atomic', key: 'writeFileAtomic', source: 'compat/write-file-atomic', dropIn: true },
  { name: 'proper-lockfile', key: 'lockfile', source: 'compat/proper-lockfile', dropIn: true },
]

export const CORE_SOURCE = [
  ...ENTRIES.map(({ key, source }) => `export * as ${key} from './src/${source}.ts'`),
  // Now, as the process may later lose the right to read it. The command loads it only if it needs it.
  "import { xattrAddon } from './src/sys/dependencies.ts'",
  'xattrAddon()',
].join('\n')

/** The names of the values that a module exports, other than its default. */
export async function exportedNames({ source }) {
  const { metafile } = await build({
    entryPoints: [`src/${source}.ts`],
    format: 'esm',
    write: false,
    metafile: true,
  })
  return Object.values(metafile.outputs)[0].exports.filter((name) => name !== 'default')
}

export function writeLines(file, lines) {
  writeFileSync(`dist/${file}`, `${lines.join('\n')}\n`)
}

function esm({ key, dropIn }, names) {
  return [
    "import nodeModule from 'node:module'",
    "import load from './load.cjs'",
    '',
    `const entry = load(nodeModule, import.meta.filename).${key}`,
    '',
    ...names.map((name) => `export const ${name} = entry.${name}`),
    ...(dropIn ? ['export default entry.default'] : []),
  ]
}

function commonJs({ key, dropIn }, names) {
  return [
    "'use strict'",
    `const entry = require('./load.cjs')().${key}`,
    '',
    dropIn
      ? 'module.exports = entry.default'
      : "Object.defineProperty(exports, '__esModule', { value: true })",
    ...names.map((name) => `module.exports.${name} = entry.${name}`),
  ]
}

export async function writeEntries() {
  for (const entry of ENTRIES) {
    const names = await exportedNames(entry)
    writeLines(`${entry.name}.js`, esm(entry, names))
    writeLines(`${entry.name}.cjs`, commonJs(entry, names))
  }
}
