// Checks a JSON value against a Standard Schema: https://standardschema.dev

import { has, type Rules } from '../sys/arguments.js'
import { ShadowFileError } from '../sys/errors.js'
import { isBlocking, isThenable, outcome, type Task } from '../sys/task.js'

interface Issue {
  readonly message: string
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined
}

type Result<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] }

/** A Standard Schema of version 1, as zod, Valibot and ArkType provide. */
export interface Schema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1
    readonly validate: (value: unknown) => Result<Output> | Promise<Result<Output>>
    readonly types?: { readonly input: Input; readonly output: Output } | undefined
  }
}

export interface SchemaOption<Input = unknown, Output = unknown> {
  /** A zod, Valibot or other Standard Schema. A value that it rejects is ESCHEMA, and nothing is written. */
  schema?: Schema<Input, Output> | undefined
}

export const SCHEMA: Rules[string] = [
  'a Standard Schema of version 1',
  (value: Schema | null) => value?.['~standard']?.version === 1 && has(value['~standard'], 'validate'),
]

const MAX_NAMED = 10

/** Gives the schema's output. `problem` starts the message of the error. */
export function* validate(
  path: string,
  value: unknown,
  { schema, signal }: SchemaOption & { signal?: AbortSignal | undefined },
  problem: string,
): Task<unknown> {
  const answer = (schema as Schema)['~standard'].validate(value)
  if (isThenable(answer) && (yield* isBlocking())) {
    answer.then(undefined, () => {})
    throw new TypeError(
      `'${path}': the schema of a blocking call returned a promise. Use the async function instead.`,
    )
  }

  const result = yield* outcome(answer, signal)
  if (!result.issues) return result.value

  // An issue can quote the value, which may be a secret. So logging the error shows only the keys.
  const places = [...new Set(result.issues.map(placeOf))]
  const more = places.length > MAX_NAMED ? ` and ${places.length - MAX_NAMED} more` : ''
  const message = `${problem} at ${places.slice(0, MAX_NAMED).join(', ')}${more}. The error's \`issues\` say why.`
  const error = new ShadowFileError('ESCHEMA', path, message)
  throw Object.defineProperty(error, 'issues', { value: result.issues, writable: true, configurable: true })
}

/** Such as `servers[0].port`. */
function placeOf({ path = [] }: Issue): string {
  const steps = Array.from(path, (segment) => {
    const key = typeof segment === 'object' ? segment.key : segment
    if (typeof key === 'string') return /^[\w$-]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`
    return typeof key === 'number' ? `[${key}]` : '[?]'
  })

  return steps.join('').replace(/^\./, '') || 'the top level'
}
