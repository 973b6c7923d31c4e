// `builtInPath` comes from ../globals.js.
module.exports = builtInPath
