import writeFileAtomic from 'shadowfile/write-file-atomic'

writeFileAtomic(process.argv[2], 'new')
