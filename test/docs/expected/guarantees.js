import { state } from '../given.js'

export default {
  'docs/guarantees.md 1': { ...state(1), stdout: 'true 0\n' },
  'docs/guarantees.md 2': { 'app.json': '{"port":8080,"stopped":true}' },
}
