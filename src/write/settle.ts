export { syncPathTo } from '../sys/directory.js'
