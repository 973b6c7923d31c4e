// `require` must give the function itself, in a bundle too.
import entry = require('./write-file-atomic.js')

export = entry.default
