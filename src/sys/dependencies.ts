// The build inlines what is required here, so a first use evaluates a package but reads no file.
// graceful-fs and proper-lockfile are private copies, which see only build/stand-ins.js.
import type nodeFs from 'node:fs'
import { builtIn } from './platform/built-in.js'
import { hasCode, NO_DESCRIPTORS } from './platform/codes.js'
import { USUAL_BINARY } from './platform/system.js'

/** Its calls wait for a free descriptor, for up to a minute since the last `close` made through it. */
export function gracefulFs(): Pick<typeof nodeFs, 'open' | 'readdir' | 'copyFile' | 'close'> {
  return require('graceful-fs')
}

export function properLockfile(): typeof import('proper-lockfile') {
  return require('proper-lockfile')
}

export function retry(): typeof import('retry') {
  return require('retry')
}

export interface XattrAddon {
  listAttributes(path: string): Promise<string[]>
  listAttributesSync(path: string): string[]
  getAttribute(path: string, name: string): Promise<Buffer | null>
  getAttributeSync(path: string, name: string): Buffer | null
  setAttribute(path: string, name: string, value: Buffer): Promise<void>
  setAttributeSync(path: string, name: string, value: Buffer): void
  removeAttribute(path: string, name: string): Promise<void>
  removeAttributeSync(path: string, name: string): void
}

let addon: XattrAddon | null | undefined

/** The optional addon, or null. It is hidden from bundlers, which cannot pack native code. */
export function xattrAddon(): XattrAddon | null {
  if (addon !== undefined) return addon

  try {
    addon = loadBinary() ?? loadPackage()
  } catch (error) {
    // A shortage of descriptors says nothing about whether it is installed.
    if (!hasCode(error, ...NO_DESCRIPTORS)) addon = null
  }

  return addon ?? null
}

const ADDON = '@napi-rs/xattr'

/** The package's loader only picks a binary and passes on its exports, but takes a tenth of our import's time. */
function loadBinary(): XattrAddon | undefined {
  if (!USUAL_BINARY) return undefined

  try {
    const loader = builtIn('node:module').createRequire(__filename).resolve(ADDON)
    return builtIn('node:module').createRequire(loader)(`${ADDON}-${USUAL_BINARY}`)
  } catch {
    return undefined
  }
}

function loadPackage(): XattrAddon {
  // Where there is no ldd, its loader changes this setting.
  const report: { excludeNetwork?: boolean } = Object(process.report)
  const { excludeNetwork } = report

  try {
    return builtIn('node:module').createRequire(__filename)(ADDON)
  } finally {
    if (excludeNetwork === undefined) delete report.excludeNetwork
    else if (report.excludeNetwork !== excludeNetwork) report.excludeNetwork = excludeNetwork
  }
}
