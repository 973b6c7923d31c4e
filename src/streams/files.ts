export type { Mode, OutputMode } from './file-or-name.js'
