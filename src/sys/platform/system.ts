export { isLinux, isWindows, USUAL_BINARY } from './files.js'
