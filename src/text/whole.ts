export { MAX_TEXT_BYTES, readWhole } from './read.js'
