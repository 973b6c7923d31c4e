// Bundled, and then built into a V8 start-up snapshot. It writes once in each of the two processes.
const v8 = require('node:v8')
const { writeFile, writeFileSync } = require('shadowfile')

writeFileSync('while-building', 'old')
writeFileSync('while-building', 'new')

v8.startupSnapshot.setDeserializeMainFunction(async () => {
  const { warnings } = await writeFile('f', 'new', { lock: true })
  console.log(warnings.join() || 'passed')
})
