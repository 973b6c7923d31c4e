// A bundler may have put this file in an ES module, where `require` throws.
var hasRequire = true
try {
  require('node:path')
} catch (error) {
  if (!globalThis.process.getBuiltinModule) throw error
  hasRequire = false
}

// Jest 29 mocks 'fs' and 'node:fs' apart. Whichever is mocked must be used, or a test writes real files.
function requireFs() {
  const bare = require('fs')
  const prefixed = require('node:fs')
  if (bare === prefixed) return bare

  const real = typeof jest === 'object' ? jest.requireActual('fs') : process.getBuiltinModule?.('fs')
  return bare === real ? prefixed : bare
}
