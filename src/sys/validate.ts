export {
  BOOLEAN,
  checkCallback,
  checkOptions,
  DURATION,
  FUNCTION,
  has,
  invalid,
  oneOf,
  type Rules,
  SIGNAL,
  SIZE,
} from './errors.js'
