module.exports = require('./node.js').path
