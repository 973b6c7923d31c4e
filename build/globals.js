// The library keeps its own references to the globals, taken at import. So nothing changes for it
// when an application later installs fake timers, or replaces or deletes a global.
// test/package/guest.test.ts fails if the library uses a global that is not listed here.

const FROM_GLOBAL_OBJECT = [
  'AbortController, Atomics, Date, JSON, Math, Promise, Reflect, console, process, queueMicrotask',
  'Array, BigInt, Boolean, Number, Object, RegExp, String, Symbol, Error, TypeError',
  'Map, Set, WeakMap, WeakSet, ArrayBuffer, SharedArrayBuffer, Int32Array, Uint8Array',
]

// Jest's jsdom environment lacks these globals or has its own, so they come from their modules.
const FROM_MODULES = {
  buffer: 'Buffer',
  timers: 'clearTimeout, setTimeout',
}

// Test suites replace the functions in place. A `vm` context lacks the symbols before Node 24.
const PROPERTIES = {
  'Date.now': 'Date.now',
  'Math.random': 'Math.random',
  'process.nextTick': 'process.nextTick',
  'Symbol.dispose': "Symbol.dispose ?? Symbol.for('nodejs.dispose')",
  'Symbol.asyncDispose': "Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')",
}

const variableFor = (property) => property.replace('.', '_')

/** esbuild's `define` option, which points each use of a property at its variable. */
export const CAPTURED_PROPERTIES = Object.fromEntries(
  Object.keys(PROPERTIES).map((property) => [property, variableFor(property)]),
)

/** The variables that {@link captureGlobals} declares. */
export const CAPTURED_NAMES = [
  ...FROM_GLOBAL_OBJECT,
  ...Object.values(FROM_MODULES),
  ...Object.values(CAPTURED_PROPERTIES),
].join(', ')

/** Code that declares a variable for each global. `builtIn(name)` gives an expression for a built-in module. */
export function captureGlobals(builtIn) {
  return [
    '// The globals as they are at import, whatever the application does to them later.',
    ...FROM_GLOBAL_OBJECT.map((names) => `var { ${names} } = globalThis;`),
    ...Object.entries(FROM_MODULES).map(([module, names]) => `var { ${names} } = ${builtIn(module)};`),
    ...Object.entries(PROPERTIES).map(([property, value]) => `var ${variableFor(property)} = ${value};`),
  ].join('\n')
}
