export { abortable, onAbort, throwIfAborted } from './task.js'
