import { writeFile } from 'shadowfile'

writeFile(process.argv[2], 'new')
