import { config, debugOff, STOCK } from '../given.js'

const NO_EOL = '\n\\ No newline at end of file\n'

export default {
  'docs/cli.md 1': { 'app.json': debugOff(9090), 'app.json.bak': debugOff(8080), 'words.txt': 'a\nb\n' },
  'docs/cli.md 2': {
    'app.json': '{"port":9080}',
    'config.json': config(90),
    stdout: `--- app.json\n+++ app.json\n@@ -1,1 +1,1 @@\n-{"port":8080}${NO_EOL}+{"port":9090}${NO_EOL}`,
  },
  'docs/cli.md 3': { 'out/sorted.txt': 'a\nb\nb\n', 'stock.csv': `${STOCK}plums,12\n` },
  'docs/cli.md 4': { stdout: 'held\n' },
  'docs/cli.md 5': { stdout: 'free\n' },
}
