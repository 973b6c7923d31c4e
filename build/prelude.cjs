// A bundler may have put this file in an ES module, where `require` throws.
var getBuiltIn
try {
  require('node:path')
} catch (error) {
  const { getBuiltinModule, execPath } = globalThis.process
  getBuiltIn = getBuiltinModule ?? require('./from-esm.cjs').createRequire?.(execPath)
  if (!getBuiltIn) throw error
}

// Jest 29 mocks 'fs' and 'node:fs' apart. Whichever is mocked must be used, or a test writes real files.
function requireFs() {
  const bare = require('fs')
  const prefixed = require('node:fs')
  if (bare === prefixed) return bare

  const real = typeof jest === 'object' ? jest.requireActual('fs') : process.getBuiltinModule?.('fs')
  return bare === real ? prefixed : bare
}
