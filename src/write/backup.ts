export { Backup } from './commit.js'
