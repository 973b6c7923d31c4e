export { textUpdate, updateText, updateTextSync } from './update.js'
