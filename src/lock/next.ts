export { MARK_LIFE_MS } from './wait.js'
