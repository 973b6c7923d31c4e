// What smoke.cjs needs, where built-in modules can be required.
module.exports = {
  assert: require('node:assert/strict'),
  fs: require('node:fs'),
  stream: require('node:stream'),
  ...require('./required.cjs'),
}
