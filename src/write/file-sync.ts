export { ShadowFileSync, withShadowFileSync } from './file.js'
