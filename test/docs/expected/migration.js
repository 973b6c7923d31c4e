import { config, state } from '../given.js'

export default {
  'docs/migration.md 1': state(2),
  'docs/migration.md 2': { stdout: 'locked\n' },
  'docs/migration.md 3': { 'config.json': config(81) },
  '@example lock': { stdout: 'backed up\n' },
  '@example writeFileAtomic': state(1),
}
