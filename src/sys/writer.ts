export { isDead, isFromHere } from './names.js'
