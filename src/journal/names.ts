export { isPointerName } from './format.js'
