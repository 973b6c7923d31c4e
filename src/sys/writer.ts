// What can be told of a shadow's writer from the shadow's name.

import { thisWriter, type Writer } from './names.js'
import { fateOf, knowsItsPlace, self, uptime } from './platform/process.js'

/** Whether the writer's PID means the same here. */
export function isFromHere(writer: Writer): boolean {
  const here = thisWriter()
  const isSamePlace = writer.boot === here.boot && writer.pidNamespace === here.pidNamespace
  return isSamePlace && knowsItsPlace() && (self().boot !== undefined || writer.host === here.host)
}

export function isDead(writer: Writer, age: number, olderThan: number): boolean {
  const here = thisWriter()

  if (isFromHere(writer)) {
    const comparable = writer.start > 0 && here.start > 0
    return fateOf({ pid: writer.pid, start: comparable ? writer.start : undefined }) === 'gone'
  }

  return age > olderThan || (writer.host === here.host && writer.boot !== here.boot && age > uptime())
}
