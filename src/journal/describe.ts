export { describeTransaction, type UnfinishedTransaction } from './recover.js'
