export { type Output, openOutput } from './file-or-name.js'
