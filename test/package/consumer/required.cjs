module.exports = {
  sf: require('shadowfile'),
  lockfile: require('shadowfile/proper-lockfile'),
  writeFileAtomic: require('shadowfile/write-file-atomic'),
}
