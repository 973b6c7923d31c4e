// The files that the examples start from, and what each must change and print.
const config = (port, hosts = '"a"') => `{\n  // public\n  "port": ${port},\n  "hosts": [${hosts}],\n}\n`
const LOG = 'INFO up\r\nDEBUG x\r\n'
const STOCK = 'apples,3\npears,0\n'

export const FILES = {
  'app.conf': 'debug = true\n',
  'app.json': '{"port":8080}',
  'app.log': LOG,
  'app.yaml': '# public\nserver:\n  port: 80 # http\n',
  'backup.sh': '#!/bin/sh\nshadowfile status backup.pid | cut -c1-4\n',
  'config.json': config(80),
  'data.txt': 'data\n',
  hosts: '# note\nlocalhost\n',
  'legacy.csv': Buffer.from('café;1\n', 'latin1'),
  'stock.csv': STOCK,
  'words.txt': 'b\na\nb\n',
}

/** What the examples in comments take for granted. */
export const PRELUDE = `
  import { pipeline } from 'node:stream/promises'
  import { createGzip } from 'node:zlib'
  import * as everything from 'shadowfile'
  const given = { state: { step: 1 }, certificate: 'C', privateKey: 'K', backUp: () => console.log('backed up') }
  const error = new everything.ShadowFileError('ELOCKED', 'l', '', { owner: { pid: 7 } })
  Object.assign(globalThis, everything, given)
`

const state = (step) => ({ 'state.json': `{"step":${step}}` })
const filtered = { 'app.log': 'INFO up\r\n' }
const report = { 'report.csv': 'a,b\n' }
const debugOff = (port) => `{\n  "port": ${port},\n  "debug": false\n}\n`

/** By file, and the example's place in it. */
export const EXPECTED = {
  'README.md 1': { ...state(1), ...filtered, 'config.json': config(9090) },
  'README.md 2': { 'report.csv': 'a,b\n1,2\n' },
  'README.md 3': { 'app.json': debugOff(8080) },
  'README.md 4': { stdout: 'held\n' },
  'docs/api.md 1': { 'copy.csv': STOCK },
  'docs/cli.md 1': { 'app.json': debugOff(9090), 'app.json.bak': debugOff(8080) },
  'docs/cli.md 2': { 'out/sorted.txt': 'a\nb\nb\n', 'app.log': `${LOG}done\n` },
  'docs/cli.md 3': { stdout: 'held\n' },
  'docs/cli.md 4': { stdout: 'free\n' },
  'docs/locking.md 1': { stdout: 'held\n' },
  'docs/migration.md 1': state(2),
  'docs/migration.md 2': { 'config.json': config(81) },
  'docs/recipes.md 1': { ...filtered, 'app.log.bak': LOG },
  'docs/recipes.md 2': { 'words.txt': 'b\na\n2 words\n' },
  'docs/recipes.md 3': { 'config.json': config(9090, '"a", "b"') },
  'docs/recipes.md 4': { 'counter.json': '{\n  "runs": 1\n}\n' },
  'docs/recipes.md 5': { 'app.yaml': '# public\nserver:\n  port: 9090 # http\n' },
  'docs/recipes.md 6': { 'legacy.csv': 'café,1\n' },
  'docs/recipes.md 7': { 'out/squares.csv.gz': 'n,square\n1,1\n2,4\n3,9\n' },
  'docs/recipes.md 8': { 'words.txt': 'a\nb\n' },
  'docs/recipes.md 9': { 'tls.crt': 'new certificate\n', 'tls.key': 'new key\n' },
  'docs/recipes.md 10': state(3),
  'docs/recipes.md 11': { 'stock.csv': '  apples,3\n  pears,0\n', stdout: '   apples,3\n   pears,0\n' },
  'src/compat/write-file-atomic.ts 1': state(1),
  'src/edit/json/update.ts 1': { 'config.json': config(8080) },
  'src/edit/lines.ts 1': { hosts: 'localhost\n' },
  'src/edit/lines.ts 2': filtered,
  'src/edit/text.ts 1': { 'app.conf': 'debug = false\n' },
  'src/lock/lock.ts 1': {},
  'src/lock/lock.ts 2': { stdout: 'backed up\n' },
  'src/lock/lock.ts 3': {},
  'src/shadow/file-sync.ts 1': report,
  'src/shadow/file.ts 1': report,
  'src/shadow/file.ts 2': report,
  'src/shadow/file.ts 3': { 'tls.crt': 'C', 'tls.key': 'K' },
  'src/shadow/sweep.ts 1': {},
  'src/shadow/write-file.ts 1': state(1),
  'src/streams/file-or-name.ts 1': { 'data.txt.gz': 'data\n' },
  'src/streams/input.ts 1': {},
  'src/streams/open-output.ts 1': { stdout: 'a,b\n' },
  'src/system/errors.ts 1': { stdout: '7\n' },
}
