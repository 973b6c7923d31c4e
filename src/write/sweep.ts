export { type SweepOptions, sweep } from '../journal/sweep.js'
