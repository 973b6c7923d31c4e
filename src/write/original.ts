export { checkUnchanged, conflict, hasChanged, Original } from './target.js'
