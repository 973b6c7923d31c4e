// The inputs and outputs of one call: opened together, and then committed or abandoned together.

import type { Readable, Writable } from 'node:stream'
import { ShadowFileError } from '../sys/errors.js'
import * as fs from '../sys/fs.js'
import { fold } from '../sys/names.js'
import { absolutePath, type FilePath } from '../sys/paths.js'
import { isLocal } from '../sys/status.js'
import { quietly, runAsync } from '../sys/task.js'
import { openTogether } from '../transaction/with-shadow-files.js'
import type { ShadowFile } from '../write/file.js'
import { type Request, request, type WriteOptions } from '../write/options.js'
import type { CommitResult } from '../write/result.js'
import { input, type OpenInput } from './input.js'
import { canBeShadowed, isPath, type OpenOutput, output } from './output.js'

/** Plain write and append, and their shadowed forms. */
export type OutputMode = 'w' | 'a' | 'sw' | 'sa'
/** `null` leaves an argument alone. */
export type Mode = 'r' | OutputMode | null

export class Files {
  /** The arguments, with a stream in place of each file. */
  readonly args: unknown[]
  readonly #inputs: OpenInput[] = []
  readonly #outputs: OpenOutput[] = []
  #shadow: ShadowFile | undefined

  private constructor(args: unknown[]) {
    this.args = [...args]
  }

  static async open(modes: readonly Mode[], args: unknown[], options: WriteOptions = {}): Promise<Files> {
    const files = new Files(args)
    try {
      await files.#open(modes, options)
      return files
    } catch (error) {
      await files.abandon()
      throw error
    }
  }

  /** Gives the first shadow's result. */
  async commit(): Promise<CommitResult | undefined> {
    try {
      // Output that was made from an input that failed is not whole, even if the function carried on.
      const failures = this.#outputs.length > 0 ? this.#inputs.map(({ failure }) => failure) : []
      await Promise.race([...failures, Promise.all(this.#outputs.map((each) => each.finish()))])
      // Before the rename, which on Windows fails while the target is open.
      await this.#closeInputs()
      return await this.#shadow?.commit()
    } finally {
      await this.abandon()
    }
  }

  /** Harmless after a commit, and never throws. */
  async abandon(): Promise<void> {
    await Promise.all([
      this.#shadow?.[Symbol.asyncDispose](),
      this.#closeInputs(),
      ...this.#outputs.map((each) => each.abandon()),
    ])
  }

  async #open(modes: readonly Mode[], options: WriteOptions): Promise<void> {
    const { args } = this
    const pending = new Map([...modes.entries()].filter(([at, mode]) => mode && args[at] !== undefined))
    const add = <T extends { stream: Readable | Writable }>(at: number, list: T[], opened: T): void => {
      list.push(opened)
      args[at] = opened.stream
      pending.delete(at)
    }
    // Shadows first, so that their locks are held before any input is read.
    const shadowed = new Map<number, Request>()
    for (const [at, mode] of pending) {
      const target = args[at]
      if ((mode !== 'sw' && mode !== 'sa') || !isPath(target)) continue
      const asked = request(target, mode === 'sa' ? { ...options, flag: 'a' } : options)
      if (await canBeShadowed(asked.path)) shadowed.set(at, asked)
    }
    const shadows = await openTogether([...shadowed.values()])
    this.#shadow = shadows[0]
    for (const at of shadowed.keys()) args[at] = shadows.shift()
    const inputNames = args.filter((_, at) => modes[at] === 'r').filter(isPath)
    for (const [at, mode] of pending) if (mode === 'r') add(at, this.#inputs, await input(args[at]))
    for (const [at, mode] of pending)
      add(
        at,
        this.#outputs,
        await output(args[at], mode === 'a' || mode === 'sa', options.encoding ?? 'utf8'),
      )
    for (const { plain } of this.#outputs) if (plain) await this.#refuseIfInput(plain, inputNames)
    for (const each of this.#outputs) await each.begin?.()
  }

  async #refuseIfInput({ path, stats }: NonNullable<OpenOutput['plain']>, names: FilePath[]): Promise<void> {
    // FUSE and SMB can give each spelling of a name an inode number of its own.
    let isRespelt = names.some((name) => fold(absolutePath(name)) === fold(path))
    if (isRespelt) isRespelt = !(await runAsync(isLocal(path)))

    for (const { file } of this.#inputs) {
      if (file === undefined) continue
      const exact = { bigint: true } as const
      const lookup =
        typeof file === 'number' ? fs.fstatExactly(file, exact) : fs.statExactly(String(file), exact)
      const found = await runAsync(quietly(lookup))
      const looksAlike = isRespelt && found?.size === stats.size && found.mtimeNs === stats.mtimeNs
      const isSame = found?.dev === stats.dev && (found.ino === stats.ino || looksAlike)
      if (!isSame) continue
      const problem = "is both an input and a plain output, which would destroy it. Use mode 'sw' or 'sa'."
      throw new ShadowFileError('EINVAL', path, problem)
    }
  }

  #closeInputs(): Promise<unknown> {
    return Promise.all(this.#inputs.map(({ stream }) => stream[Symbol.asyncDispose]()))
  }
}
