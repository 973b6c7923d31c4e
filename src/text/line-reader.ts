export type { RewriteOptions } from './options.js'
