import { expect } from 'vitest'
import { config, STOCK, service, state } from '../given.js'

const OUTCOMES = [
  { 'config.json': config(9090, '"a", "b"') },
  {
    'settings.json': '{ "theme": "dark", "fontSize": 14 }',
    'settings.json.corrupt': '{"theme":',
    stdout: "{ theme: 'dark', fontSize: 12 }\n{ theme: 'dark', fontSize: 14 }\n",
  },
  { 'config.json': config(9090), stdout: "ESCHEMA [ 'port' ]\n{ port: 9090, theme: 'light' }\n" },
  { 'config.json': config(9090), stdout: 'port 80\nport 8080\nport 9090\n' },
  { 'counter.json': '{\n  "runs": 1\n}\n' },
  state(3),
  { 'stock.csv': 'apples,3\n', 'stock.csv.bak': STOCK },
  { 'words.txt': 'b\na\n2 words\n' },
  { '.env': '# local\r\nexport PORT=9090\r\nHOST=a\r\nDEBUG=false\r\n' },
  { 'service.yaml': service(9090) },
  { 'legacy.csv': 'café,1\n' },
  { 'summary.log': 'INFO up\n' },
  { 'shipper.cursor': expect.stringMatching(/^sfc1\./), stdout: 'first run: INFO up\nsecond run: DEBUG x\n' },
  { 'out/squares.csv.gz': 'n,square\n1,1\n2,4\n3,9\n' },
  { 'words.txt': 'a\nb\n' },
  { 'stock.csv': '  apples,3\n  pears,0\n', stdout: '   apples,3\n   pears,0\n' },
  { 'tls.crt': 'new certificate\n', 'tls.key': 'new key\n' },
  { 'words.txt': 'a\nb\n', stdout: '--- words.txt\n+++ words.txt\n@@ -1,3 +1,2 @@\n-b\n a\n b\n' },
  { 'port.mjs': 'export default 8080\n', stdout: 'refused\n' },
]

export default Object.fromEntries(OUTCOMES.map((outcome, index) => [`docs/recipes.md ${index + 1}`, outcome]))
