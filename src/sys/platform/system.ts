// Which operating system this is. Only the files in this folder draw conclusions from it.
export const isWindows = process.platform === 'win32'
export const isLinux = process.platform === 'linux'

/** How napi-rs names the binary that most machines of this kind need. */
export const USUAL_BINARY = isLinux ? `linux-${process.arch}-gnu` : undefined
