import * as sf from 'shadowfile'

const at = (name) => `${process.argv[2]}/${name}`
const count = (value) => void value.n++

const result = await sf.writeFile(at('shared'), 'new')
await sf.writeFile(at('private'), 'in place', { replace: 'overwrite', backup: '.bak' })
await sf.writeFile(at('new/f'), 'created', { mkdir: true, flag: 'wx' })

await sf.updateJson(at('a.json'), count)
sf.updateJsonSync(at('a.json'), count)
await sf.withTransaction([at('a.json'), at('shared')], async (tx) => {
  await tx.updateJson(at('a.json'), count)
  await tx.writeFile(at('shared'), ', appended', { flag: 'a' })
})
await sf.sweep(process.argv[2])

console.log(JSON.stringify(result))
