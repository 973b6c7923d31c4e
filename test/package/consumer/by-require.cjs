require('./smoke.cjs')(require('shadowfile'), require('shadowfile/write-file-atomic'))
