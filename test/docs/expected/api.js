import { state } from '../given.js'

export default {
  'docs/api.md 1': state(1),
  'docs/api.md 2': { 'report.csv': 'a,b\n1,2\n' },
  'docs/api.md 3': { 'a.txt': 'A', 'b.txt': 'B' },
  'docs/api.md 4': { stdout: '[]\n' },
  'docs/api.md 5': { hosts: 'localhost\n' },
  'docs/api.md 6': { 'data.txt.gz': 'data\n' },
}
