// Runs after tsc, and declares the entry points. dist/types is marked as CommonJS, which both kinds of
// entry point can refer to, so that a class has one type however it was loaded.
import { readFileSync } from 'node:fs'
import { ENTRIES, exportedNames, writeLines } from './entries.js'

const REFERENCES = ['/// <reference types="node" />', '/// <reference lib="esnext.disposable" />']

function declareLibrary({ name, source }) {
  const lines = [...REFERENCES, `export * from './types/${source}.js'`]
  writeLines(`${name}.d.cts`, lines)
  writeLines(`${name}.d.ts`, lines)
}

async function declareDropIn(entry) {
  const { name, key, source } = entry
  const declared = readFileSync(`dist/types/${source}.d.ts`, 'utf8')
  const types = declared.match(/(?<=^export (?:interface|type) )\w+/gm)
  const values = await exportedNames(entry)

  writeLines(`${name}.d.cts`, [
    ...REFERENCES,
    `import entry = require('./types/${source}.js')`,
    `declare const ${key}: typeof entry.default`,
    `declare namespace ${key} {`,
    ...types.map((type) => `  type ${type} = entry.${type}`),
    '}',
    `export = ${key}`,
  ])
  writeLines(`${name}.d.ts`, [
    `import ${key} from './${name}.cjs'`,
    `export { ${values.join(', ')} } from './types/${source}.js'`,
    `export type { ${types.join(', ')} } from './types/${source}.js'`,
    `export default ${key}`,
  ])
}

writeLines('types/package.json', ['{ "type": "commonjs" }'])

for (const entry of ENTRIES) {
  if (entry.dropIn) await declareDropIn(entry)
  else declareLibrary(entry)
}
