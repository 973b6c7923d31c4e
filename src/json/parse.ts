export type { Parsed } from './json.js'
