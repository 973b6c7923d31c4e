export { checkRegular, kindOf } from './errors.js'
