// CommonJS, because only `require` loads on first use, works in blocking calls and is seen by bundlers.
export = {
  gracefulFs: (): typeof import('node:fs') => require('graceful-fs'),
  properLockfile: (): typeof import('proper-lockfile') => require('proper-lockfile'),
  jsoncParser: (): typeof import('jsonc-parser') => require('jsonc-parser'),
}
