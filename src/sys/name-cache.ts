export { askAgain, mayBeHidden, refreshDirectory, refreshEntry, refreshName } from './paths.js'
