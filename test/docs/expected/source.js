import { config, report, STOCK, state } from '../given.js'

export default {
  '@example updateJson': { 'config.json': config(8080) },
  '@example rewriteLines': { hosts: 'localhost\n' },
  '@example rewrite': { 'words.txt': 'a\n' },
  '@example updateText': { 'app.conf': 'debug = false\n' },
  '@example acquireLock': {},
  '@example withLock': { stdout: 'backed up\n' },
  '@example inspectLock': {},
  '@example ShadowFileSync': report,
  '@example ShadowFile': report,
  '@example withShadowFile': report,
  '@example withShadowFiles': { 'tls.crt': 'C', 'tls.key': 'K' },
  '@example sweep': {},
  '@example writeFile': state(1),
  '@example fileOrName': { 'data.txt.gz': 'data\n' },
  '@example openInput': {},
  '@example openOutput': { stdout: 'a,b\n' },
  '@example withTransaction': { 'stock.csv': `${STOCK}plums,12\n`, 'config.json': config(81) },
  '@example ShadowFileError': { stdout: '7\n' },
}
