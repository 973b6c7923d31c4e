// `fs`, for the inlined packages to patch. Each call is looked up when it is made, so a mock is honoured.
// `builtInFs` comes from ../globals.js.
for (const call of ['close', 'copyFile', 'mkdir', 'open', 'readdir', 'realpath', 'rmdir', 'stat', 'utimes']) {
  for (const name of [call, `${call}Sync`]) exports[name] = (...args) => builtInFs[name](...args)
}
