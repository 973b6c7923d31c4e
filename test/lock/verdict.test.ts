import { expect, test } from 'vitest'
import { parseContent } from '../../src/lock/record.js'
import { judge } from '../../src/lock/verdict.js'
import { whereIs } from '../../src/sys/platform/holder.js'

const linux = { host: 'a', boot: 'b', pidNamespace: 1, timeNamespace: 1 }
const other = { host: 'a', boot: undefined, pidNamespace: undefined, timeNamespace: undefined }
const noProc = { ...other }
const [FRESH, OLD, BEFORE_BOOT] = [10, 20_000, 2_000_000]
// PID 7 lives, and started at tick 70.
const isGone = ({ pid, start }) => pid !== 7 || (start !== undefined && start !== 70)

test.each([
  ['alive, with an old heartbeat', linux, {}, OLD, 'held'],
  ['gone', linux, { pid: 8 }, FRESH, 'dead'],
  ['its PID reused', linux, { start: 5 }, FRESH, 'dead'],
  ['alive, seen through another time namespace', linux, { start: 5, timeNamespace: 2 }, OLD, 'held'],
  ['its thread ended', linux, { thread: { pid: 8 } }, FRESH, 'dead'],
  ['renamed host, gone', linux, { host: 'z', pid: 8 }, FRESH, 'dead'],
  ['another namespace, fresh', linux, { pidNamespace: 2, pid: 8 }, FRESH, 'held'],
  ['another namespace, silent', linux, { pidNamespace: 2 }, OLD, 'expired'],
  ['another namespace, within its own longer stale', linux, { pidNamespace: 2, stale: 60_000 }, OLD, 'held'],
  ['another boot, heartbeat in the future', linux, { boot: 'z' }, -OLD, 'held'],
  ['off Linux, alive', other, {}, OLD, 'held'],
  ['off Linux, gone', other, { pid: 8 }, FRESH, 'dead'],
  ['off Linux, another host', other, { host: 'z', pid: 8 }, FRESH, 'held'],
  ['off Linux, silent since before this boot', other, {}, BEFORE_BOOT, 'expired'],
  ['off Linux, another hostname, alive', other, { host: 'z' }, OLD, 'held'],
  ['off Linux, another hostname, gone', other, { host: 'z', pid: 8 }, OLD, 'expired'],
  ['off Linux, from Linux', other, linux, OLD, 'expired'],
  ['without /proc, alive', noProc, linux, OLD, 'held'],
  ['without /proc, gone, but perhaps from a container', noProc, { ...linux, pid: 8 }, FRESH, 'held'],
  ['without /proc, gone and silent', noProc, { ...linux, pid: 8 }, OLD, 'expired'],
  ['without /proc, another hostname', noProc, { ...linux, host: 'z' }, OLD, 'expired'],
  ['a holder with no facts, alive', linux, { ...noProc, host: '' }, OLD, 'held'],
  ['a holder with no facts, silent since before this boot', linux, noProc, BEFORE_BOOT, 'expired'],
  ['a dead wrapper whose job lives', linux, { pid: 8, wrapper: true, job: { pid: 7 } }, OLD, 'held'],
  ['a dead wrapper whose job ended', linux, { pid: 8, wrapper: true, job: { pid: 9 } }, FRESH, 'dead'],
  [
    'a dead wrapper whose unnoted job has its token',
    linux,
    { pid: 8, wrapper: true, token: 'seen' },
    OLD,
    'held',
  ],
  ['a dead wrapper that may have just forked', linux, { pid: 8, wrapper: true }, FRESH, 'held'],
  ['a dead wrapper that started nothing', linux, { pid: 8, wrapper: true }, OLD, 'dead'],
])('%s', (_, here, { job, ...changes }, age, verdict) => {
  const record = { ...here, pid: 7, start: 70, stale: 15_000, token: 't', ...changes }
  const facts = {
    here,
    age,
    stale: 15_000,
    uptime: () => 1_000_000,
    whereIs: (there) => whereIs(there, here, here !== other),
    isGone,
    carriesToken: (token) => token === 'seen',
  }
  expect(judge({ kind: 'record', record, job }, facts)).toBe(verdict)
})

test('a record of format version 1 is read, with its notes', () => {
  const text =
    '4242\n{"version":1,"token":"0123456789abcdef0123","fence":"0123456789ab","pid":4242,"start":9001,' +
    '"host":"box","boot":"b","pidNamespace":4026531836,"since":"2026-01-02T03:04:05.000Z","stale":15000}\n' +
    '\n{"directory":"../data"}\n\n{"job":{"pid":4243,"start":9002}}\n\n{"direc'
  expect(parseContent(text)).toMatchObject({
    kind: 'record',
    record: { pid: 4242, start: 9001, host: 'box', fence: '0123456789ab', stale: 15_000 },
    directories: ['../data'],
    job: { pid: 4243, start: 9002 },
  })
})
