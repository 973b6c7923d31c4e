export { FOR_READING, presentName } from './files.js'
