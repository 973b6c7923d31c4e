export { isLocal, status } from './paths.js'
