// Web stream types for the public API. Early @types/node 20 has no global web streams, and a project
// with the DOM's types has two kinds of each.
// biome-ignore-all lint/suspicious/noTsIgnore: the error arises only in some users' projects
// biome-ignore-all lint/suspicious/noExplicitAny: the default of the types that these stand for
import type * as web from 'node:stream/web'

type IfGlobal<Name, Type> = Name extends keyof typeof globalThis ? Type : never

/** @ts-ignore In this form, the comment reaches the declaration file. */
type GlobalReadable<T> = IfGlobal<'ReadableStream', ReadableStream<T>>
/** @ts-ignore */
type GlobalWritable<T> = IfGlobal<'WritableStream', WritableStream<T>>

export type WebReadable<T = any> = web.ReadableStream<T> | GlobalReadable<T>
export type WebWritable<T = any> = web.WritableStream<T> | GlobalWritable<T>
