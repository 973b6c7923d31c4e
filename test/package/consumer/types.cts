// Only compiled, against the installed declarations.
import sf = require('shadowfile')
import writeFileAtomic = require('shadowfile/write-file-atomic')

export const result: sf.CommitResult = sf.writeFileSync('f', 'text')
export const written: Promise<void> = writeFileAtomic('f', 'text')
// @ts-expect-error: not data
sf.writeFileSync('f', 1)
