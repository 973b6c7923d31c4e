import { writeFile } from 'shadowfile'

const { durable } = await writeFile(process.argv[2], 'new', { lock: true })
console.log(JSON.stringify({ durable }))
