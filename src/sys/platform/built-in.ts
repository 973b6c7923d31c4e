const LOADERS = {
  'node:child_process': (): typeof import('node:child_process') => require('node:child_process'),
  'node:crypto': (): typeof import('node:crypto') => require('node:crypto'),
  'node:module': (): typeof import('node:module') => require('node:module'),
  'node:stream': (): typeof import('node:stream') => require('node:stream'),
}

/** For the built-in modules that are slow to load, and that many programs never need. It reads no file. */
export function builtIn<Name extends keyof typeof LOADERS>(name: Name): ReturnType<(typeof LOADERS)[Name]> {
  return LOADERS[name]() as ReturnType<(typeof LOADERS)[Name]>
}
