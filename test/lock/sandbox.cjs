// A preload that refuses the facts named in REFUSE, as a sandbox would. HOST gives another hostname.
const childProcess = require('node:child_process')
const fs = require('node:fs')
const os = require('node:os')

function refuse() {
  throw Object.assign(new Error('Refused'), { code: 'ERR_ACCESS_DENIED' })
}

function refusePaths(pattern) {
  for (const name of ['readFileSync', 'readlinkSync', 'readdirSync']) {
    const real = fs[name]
    fs[name] = (path, ...rest) => (pattern.test(path) ? refuse() : real(path, ...rest))
  }
}

const REFUSALS = {
  hostname: () => Object.assign(os, { hostname: refuse }),
  uptime: () => Object.assign(os, { uptime: refuse }),
  uid: () => Object.assign(process, { geteuid: refuse, getuid: refuse }),
  kill: () => Object.assign(process, { kill: refuse }),
  ps: () => Object.assign(childProcess, { execFileSync: refuse }),
  proc: () => refusePaths(/^\/proc/),
  'proc/sys': () => refusePaths(/^\/proc\/sys/),
  'proc/PID': () => refusePaths(/^\/proc\/\d/),
}

for (const name of process.env.REFUSE?.split(' ') ?? []) REFUSALS[name]()
if (process.env.HOST) os.hostname = () => process.env.HOST
