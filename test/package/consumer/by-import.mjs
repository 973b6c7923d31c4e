import * as sf from 'shadowfile'
import writeFileAtomic from 'shadowfile/write-file-atomic'
import smoke from './smoke.cjs'

smoke(sf, writeFileAtomic)
