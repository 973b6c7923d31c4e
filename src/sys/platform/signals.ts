export { RELAYED_SIGNALS } from './process.js'
