export { builtIn } from '../dependencies.js'
