// Imported, because an ES module bundle cannot require a built-in.
export { default as fs } from 'node:fs'
export { default as path } from 'node:path'
