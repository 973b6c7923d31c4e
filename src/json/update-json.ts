export { jsonUpdate, type UpdateJsonOptions, updateJson, updateJsonSync } from './json.js'
