export { NESTED_MS } from './queue.js'
export const nestable = <T>(start: () => Promise<T>): Promise<T> => start()
