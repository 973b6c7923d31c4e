import { config } from '../given.js'

export default {
  'docs/json.md 1': { 'config.json': config(8080, '"a", "b"') },
  'docs/json.md 2': {
    'config.json': '{\n  "name": "web",\n  "hosts": ["a"],\n  // public\n  "port": 80,\n}\n',
  },
  'docs/json.md 3': { 'config.json': config(9090), stdout: '{ port: 9090, debug: false }\n' },
}
