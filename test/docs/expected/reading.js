export default {
  'docs/reading.md 1': { stdout: '80 true\n' },
  'docs/reading.md 2': { stdout: 'start 1\n' },
  'docs/reading.md 3': { stdout: 'stop,2\n' },
  '@example readText': { stdout: 'Welcome\n' },
  '@example readJson': { stdout: '80\n' },
  '@example followLines': { stdout: 'INFO up\n' },
}
