// Compiled by types.test.ts, and never run.
import {
  type ReadOptions,
  readJson,
  readJsonSync,
  type ShadowFileError,
  type UpdateJsonOptions,
  type UpdateOptions,
  updateJson,
  updateJsonSync,
  withTransaction,
} from 'shadowfile'
import * as v from 'valibot'
import { z } from 'zod'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
/** A call compiles only if its argument has exactly this type. */
declare function exactly<Wanted>(): <Given>(
  value: Given & (Same<Given, Wanted> extends true ? unknown : never),
) => void
type Any = ReturnType<typeof JSON.parse>

const zod = z.object({ port: z.string().default('80').transform(Number) })
const valibot = v.object({ port: v.pipe(v.optional(v.string(), '80'), v.transform(Number)) })
type Input = { port?: string | undefined }
type Config = { port: number }

// A reader gets the schema's output. A callback and a default have the type of its input.
exactly<Config>()(await readJson('f', { schema: zod, default: {} }))
exactly<Config>()(await readJson('f', { schema: valibot, default: { port: '1' } }))
exactly<Config>()(readJsonSync('f', { schema: zod }))
exactly<Config>()(await readJson<Config>('f', { schema: valibot }))
await updateJson('f', (value) => exactly<Input>()(value), { schema: zod, default: {}, coalesce: true })
updateJsonSync('f', (value) => exactly<Input>()(value), { schema: valibot })
await withTransaction(['f'], async (tx) => {
  exactly<Config>()(await tx.readJson('f', { schema: zod, default: {} }))
  await tx.updateJson('f', (value) => exactly<Input>()(value), { schema: valibot })
})
exactly<string | undefined>()(({} as ShadowFileError).issues?.[0]?.message)

// @ts-expect-error: the default is not an input of the schema
await readJson('f', { schema: zod, default: { port: 1 } })
// @ts-expect-error: the schema does not give this type
await readJson<string[]>('f', { schema: zod })
// @ts-expect-error: not a schema
await readJson('f', { schema: { type: 'object' } })
// @ts-expect-error: the schema has no such key
await updateJson('f', (value) => value.prot, { schema: valibot })

// Without a schema, the type comes from the caller and never from `default`.
declare const reading: ReadOptions<Config>
declare const updating: UpdateJsonOptions<Config>
declare const loose: UpdateOptions<object>
exactly<Any>()(await readJson('f'))
exactly<Any>()(await readJson('f', { default: {} }))
exactly<Any>()(await readJson('f', reading))
exactly<Any>()(await readJson('f', { schema: undefined, signal: undefined }))
exactly<Config>()(await readJson<Config>('f', reading))
exactly<Config>()(readJsonSync<Config>('f', { default: { port: 1 } }))
export const annotated: Config = await readJson('f', { default: { port: 1 } })
export const instantiated: (path: string) => Promise<Config> = readJson<Config>
await updateJson('f', (value) => exactly<Any>()(value), { default: {} })
await updateJson('f', (value) => exactly<Any>()(value), updating)
await updateJson('f', (value) => exactly<Any>()(value), loose)
await updateJson<Config>('f', (value) => exactly<Config>()(value), updating)
await updateJson('f', (value: Config) => value.port++, { reorder: undefined })
// @ts-expect-error: the default is not a Config
await readJson<Config>('f', { default: {} })
// @ts-expect-error: nor is this one
await updateJson('f', (value: Config) => value.port++, { default: {} })
