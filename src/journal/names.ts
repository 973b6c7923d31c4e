// The files of a transaction, format version 1. docs/transactions.md describes them.
// Release 0.1.0 takes none of these for a writer's shadow, so it leaves them alone.
import nodePath from 'node:path'
import { cut, hash } from '../sys/names.js'

const STEM_BYTES = 100

/** The version to come, or the one to go back to. */
export type Version = 'new' | 'old'
export type Direction = 'redo' | 'undo'

/** Made of the file's own name, so that the filesystem finds it under any spelling that it takes for that name. */
function stem(target: string): string {
  const name = nodePath.basename(target)
  const short = Buffer.byteLength(name) <= STEM_BYTES ? name : `${cut(name, STEM_BYTES)}-${hash(name)}`
  return nodePath.join(nodePath.dirname(target), `.${short}`)
}

export function pointerPath(target: string): string {
  return `${stem(target)}.pointer.shadow`
}

export function isPointerName(name: string): boolean {
  return /^\..+\.pointer\.shadow$/s.test(name)
}

/** 'out' is a removed file on its way out. */
export function stagedPath(target: string, id: string, version: Version | 'out'): string {
  return `${stem(target)}.${id}.${version}.shadow`
}

/** Its name says how far its transaction has come. Before 'commit' it is a draft, under a shadow's name. */
export function journalPath(directory: string, id: string, state: 'commit' | Direction): string {
  return nodePath.join(directory, `.v1-${id}.${state}.shadow`)
}
