// What is loaded on demand: slow built-in modules, and the optional native addon.

import nodeModule from 'node:module'
import v8 from 'node:v8'
import { hasCode, NO_DESCRIPTORS } from './platform/codes.js'
import { USUAL_BINARY } from './platform/files.js'

const BUILT_INS = {
  'node:child_process': (): typeof import('node:child_process') => require('node:child_process'),
  'node:crypto': (): typeof import('node:crypto') => require('node:crypto'),
  'node:stream': (): typeof import('node:stream') => require('node:stream'),
}

type BuiltIn<Name extends keyof typeof BUILT_INS> = ReturnType<(typeof BUILT_INS)[Name]>

/** For the built-in modules that are slow to load, and that many programs never need. It reads no file. */
export function builtIn<Name extends keyof typeof BUILT_INS>(name: Name): BuiltIn<Name> {
  if (process.getBuiltinModule) return process.getBuiltinModule(name) as BuiltIn<Name>

  // The rest is for Node before 20.16. There, a module from `_load` aborts the build of a snapshot.
  if (isBuildingSnapshot()) return BUILT_INS[name]() as BuiltIn<Name>

  // An ES module bundle has no `require`, and under Jest `createRequire` gives the test's mock.
  return (nodeModule as unknown as { _load(name: Name): BuiltIn<Name> })._load(name)
}

/** Each call of the addon has a blocking twin, whose name ends in `Sync`. */
type XattrAddon = Record<string, (...args: unknown[]) => unknown>

const ADDON = '@napi-rs/xattr'

/** `undefined` until a load has been tried. */
let addon: XattrAddon | null | undefined

/** The optional addon for extended attributes, or null if it cannot be loaded. */
export function xattrAddon(): XattrAddon | null {
  if (addon !== undefined) return addon

  try {
    addon = loadAddon()
  } catch (error) {
    // A shortage of descriptors says nothing about whether the addon is installed.
    if (!hasCode(error, ...NO_DESCRIPTORS)) addon = null
  }

  return addon ?? null
}

/** Called when the library is imported, as the process may later lose the right to read the addon. */
export function loadAddonEarly(): void {
  if (addon !== undefined) return

  if (!isBuildingSnapshot()) {
    xattrAddon()
    return
  }

  // Node aborts if it has to put native code in a start-up snapshot.
  addon = null
  v8.startupSnapshot.addDeserializeCallback(() => {
    // Its first use loads it. Loading a module in this callback can crash Node.
    addon = undefined
  })
}

/** Whether this process is building a V8 start-up snapshot, which later processes will start from. */
export function isBuildingSnapshot(): boolean {
  try {
    return v8.startupSnapshot.isBuildingSnapshot()
  } catch {
    // Other runtimes may lack the call, or throw from it.
    return false
  }
}

/** The file that this code runs from, which may be CommonJS, an ES module or an application's bundle. */
function ownFile(): string {
  // Not `typeof __filename`, which webpack takes for 'string' even where it leaves the name undefined.
  try {
    return __filename
  } catch {
    return import.meta.filename ?? process.argv[1]
  }
}

/** It uses `createRequire` to hide the addon from bundlers, which cannot pack native code. */
function loadAddon(): XattrAddon {
  const loader = nodeModule.createRequire(ownFile()).resolve(ADDON)
  const load = nodeModule.createRequire(loader)

  try {
    // The package's loader takes 3 ms to pick this binary, and needs more of Deno's permissions.
    if (USUAL_BINARY) return load(`${ADDON}-${USUAL_BINARY}`)
  } catch {
    // This machine needs another binary.
  }

  // Where there is no ldd, the loader changes this setting.
  const report: { excludeNetwork?: boolean } = Object(process.report)
  const { excludeNetwork } = report

  try {
    return load(loader)
  } finally {
    if (excludeNetwork === undefined) delete report.excludeNetwork
    else if (report.excludeNetwork !== excludeNetwork) report.excludeNetwork = excludeNetwork
  }
}
