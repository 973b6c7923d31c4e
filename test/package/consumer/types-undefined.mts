// Only compiled, under exactOptionalPropertyTypes: every option of every function accepts `undefined`.
import type * as sf from 'shadowfile'
import type * as lockfile from 'shadowfile/proper-lockfile'
import type * as writeFileAtomic from 'shadowfile/write-file-atomic'

type AnyFunction = (...args: never[]) => unknown

/** The types of all the parameters of a function, in up to six overloads. */
type ParameterOf<F> = F extends {
  (...args: infer A): unknown
  (...args: infer B): unknown
  (...args: infer C): unknown
  (...args: infer D): unknown
  (...args: infer E): unknown
  (...args: infer G): unknown
}
  ? Known<A> | Known<B> | Known<C> | Known<D> | Known<E> | Known<G>
  : never

/** Leaves out `unknown` and `any`, which would swallow the rest of a union. */
type Known<List extends unknown[]> = {
  [I in keyof List]-?: unknown extends List[I] ? never : List[I]
}[number]

type Keys<T> = keyof T & string
type IsOptional<T, K extends keyof T> = object extends Pick<T, K> ? true : false
type Accepts<T, K extends keyof T> = { [P in K]: undefined } extends Pick<T, K> ? true : false

/** Streams, buffers and the like have methods, and are not options. */
type Methods<T> = { [K in Keys<T>]-?: T[K] extends AnyFunction ? K : never }[Keys<T>]

/** The names of the options in `T` that refuse `undefined`, nested ones included. */
type Refusing<T, Name extends string> = T extends AnyFunction | readonly unknown[]
  ? never
  : T extends object
    ? [Methods<T>] extends [never]
      ? { [K in Keys<T>]-?: RefusingOne<T, K, `${Name}.${K}`> }[Keys<T>]
      : never
    : never

type RefusingOne<T, K extends keyof T, Name extends string> =
  | ([IsOptional<T, K>, Accepts<T, K>] extends [true, false] ? Name : never)
  // A schema's properties are declared by its own library.
  | (K extends 'schema' ? never : Refusing<T[K], Name>)

type RefusingIn<Api> = { [K in Keys<Api>]-?: Refusing<ParameterOf<Api[K]>, K> }[Keys<Api>]

/** If this does not compile, the error names the function and the option. */
declare function none<_Names extends never>(): void

none<RefusingIn<typeof sf>>()
none<RefusingIn<typeof sf.ShadowFile>>()
none<RefusingIn<typeof sf.ShadowFileSync>>()
none<RefusingIn<sf.ShadowFile>>()
none<RefusingIn<sf.ShadowFileSync>>()
none<RefusingIn<sf.Transaction>>()
none<RefusingIn<sf.Lock>>()
none<RefusingIn<typeof lockfile>>()
none<RefusingIn<typeof writeFileAtomic>>()

// The check can fail: for a plain option, a nested one, and one of a generic function's first overload.
interface Flawed {
  plain(data: unknown, options?: { good?: 1 | undefined; bad?: 1 }): void
  nested(options: { lock?: boolean | { bad?: 1 } | undefined }): void
  first<T>(options: { default: T; bad?: 1 }): T
  first(): void
}
export const found: Record<RefusingIn<Flawed>, true> = {
  'plain.bad': true,
  'nested.lock.bad': true,
  'first.bad': true,
}
