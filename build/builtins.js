// Turns each import of a Node built-in into one `require`. Left alone, esbuild would copy the whole
// module for every file that imports it.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** The expression that loads a built-in, using what prelude.cjs declares. */
export function loadBuiltIn(name) {
  const required = name === 'node:fs' ? 'requireFs()' : `require('${name}')`
  return `getBuiltIn ? getBuiltIn('${name}') : ${required}`
}

/** As in Node's own ESM, the default export is the live module, and the named ones are read at import. */
function asEsModule(name) {
  const variable = name.replace(/\W/g, '_')
  const named = Object.keys(require(name)).map(
    (key) => `export const ${key} = /* @__PURE__ */ (() => ${variable}.${key})()`,
  )
  return [`const ${variable} = ${loadBuiltIn(name)}`, `export { ${variable} as default }`, ...named].join(
    '\n',
  )
}

/** An esbuild plugin. */
export const builtins = {
  name: 'builtins',
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'built-in' } : undefined,
    )
    build.onLoad({ filter: /./, namespace: 'built-in' }, ({ path }) => ({ contents: asEsModule(path) }))
  },
}
