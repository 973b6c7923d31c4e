// The package's entry points. Each is a few lines that hand out a part of the library.
import { writeFileSync } from 'node:fs'
import { build } from 'esbuild'

/** For a drop-in, `require` gives the default export itself, as its original does. */
export const ENTRIES = [
  { name: 'index', key: 'main', source: 'index' },
  { name: 'write-file-atomic', key: 'writeFileAtomic', source: 'compat/write-file-atomic', dropIn: true },
  { name: 'proper-lockfile', key: 'lockfile', source: 'compat/proper-lockfile', dropIn: true },
]

// The command has no such lines: it loads the addon only when it needs it.
const LOAD_ADDON = ["import { loadAddonEarly } from './src/sys/dependencies.js'", 'loadAddonEarly()']

export const CORE_SOURCE = [
  ...ENTRIES.map(({ key, source }) => `export * as ${key} from './src/${source}.js'`),
  ...LOAD_ADDON,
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

function writeForNode({ name, key, dropIn }, names) {
  // The `module` condition may only lead to an ES module, which is not callable. So bundlers use a
  // drop-in's CommonJS entry too, and the condition is applied to what that requires.
  const start = dropIn
    ? [
        "// Jest before 29.4 does not read package.json's `imports`.",
        `const core = typeof jest === 'object' ? jest.requireActual('./core.cjs') : require('#${name}')`,
        `const entry = core.${key}`,
        '',
        'module.exports = entry.default',
      ]
    : [
        `const entry = require('./core.cjs').${key}`,
        '',
        "Object.defineProperty(exports, '__esModule', { value: true })",
      ]
  const assignments = names.map((each) => `module.exports.${each} = entry.${each}`)
  writeLines(`${name}.cjs`, ["'use strict'", ...start, ...assignments])

  // Not from core.cjs, as Node would scan all of that file for the names of its exports.
  const all = dropIn ? ['default', ...names] : names
  writeLines(`${name}.js`, [
    "import './from-esm.js'",
    '',
    'export {',
    ...all.map((each) => `  ${each},`),
    `} from './${name}.cjs'`,
  ])
}

function writeForBundlers({ name, key, source, dropIn }) {
  writeLines(`module/${name}.js`, [
    ...LOAD_ADDON,
    '',
    `export * from './src/${source}.js'`,
    ...(dropIn ? [`export { default } from './src/${source}.js'`] : []),
  ])
  if (dropIn) writeLines(`module/${name}-required.js`, [`export * as ${key} from './${name}.js'`])
}

/** Before Node 20.16, only an `import` can give core.cjs the built-ins inside an ESM bundle. */
function writeFromEsm() {
  writeLines('from-esm.cjs', [
    '// from-esm.js fills this in.',
    'module.exports = { createRequire: undefined }',
  ])
  writeLines('from-esm.js', [
    '// For an ESM bundle on Node before 20.16, which has neither `require` nor `process.getBuiltinModule`.',
    "import nodeModule from 'node:module'",
    "import fromEsm from './from-esm.cjs'",
    '',
    'fromEsm.createRequire = nodeModule.createRequire',
  ])
}

export async function writeEntries() {
  writeFromEsm()

  for (const entry of ENTRIES) {
    writeForNode(entry, await exportedNames(entry))
    writeForBundlers(entry)
  }
}
