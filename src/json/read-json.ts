export { jsonFrom, readJson, readJsonSync } from './json.js'
