import { inspect } from 'node:util'
import {
  readJson,
  readJsonSync,
  ShadowFileError,
  updateJson,
  updateJsonSync,
  withTransaction,
} from 'shadowfile'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { failure, sandbox } from '../support/files.js'

const LIBRARIES = {
  zod: {
    schema: z.object({ port: z.number().default(80), hosts: z.array(z.string().trim()).optional() }),
    slow: z.object({ port: z.number().refine(async (port) => port > 0) }),
  },
  Valibot: {
    schema: v.object({
      port: v.optional(v.number(), 80),
      hosts: v.optional(v.array(v.pipe(v.string(), v.trim()))),
    }),
    slow: v.objectAsync({
      port: v.pipeAsync(
        v.number(),
        v.checkAsync(async (port) => port > 0),
      ),
    }),
  },
}

const inTransaction =
  (name) =>
  (file, ...rest) =>
    withTransaction([file], (tx) => tx[name](file, ...rest))
const READERS = { readJson, readJsonSync, 'tx.readJson': inTransaction('readJson') }
const UPDATERS = { updateJson, updateJsonSync, 'tx.updateJson': inTransaction('updateJson') }
const set = (more) => (value) => void Object.assign(value, more)

describe.each(Object.entries(LIBRARIES))('%s', (_, { schema, slow }) => {
  describe.each(Object.entries(READERS))('%s', (_, read) => {
    test("gives the schema's output", async () => {
      const { file } = sandbox({ f: '{ "hosts": [" a "], "unknown": 1, } // note' })
      expect(await read(file, { schema })).toEqual({ port: 80, hosts: ['a'] })
    })

    test.each([[{}], [{ f: '// blank\n' }]])('passes the default through the schema: %j', async (files) => {
      const { file } = sandbox(files)
      expect(await read(file, { schema, default: {} })).toEqual({ port: 80 })
      const error = await failure(() => read(file, { schema, default: { port: 'x' } }))
      expect(error.message).toMatch(/^ESCHEMA: .*`default` does not match the schema at port\./)
    })

    test('names the file and the keys, and logs no value', async () => {
      const { file } = sandbox({ f: '{"port":"sk_live_123","hosts":["a",5]}' })
      const error = await failure(() => read(file, { schema, default: {} }))

      expect(error).toBeInstanceOf(ShadowFileError)
      expect(error).toMatchObject({ code: 'ESCHEMA', path: file, issues: [{}, {}] })
      expect(error.issues[0].message).toContain('number')
      expect(error.message).toContain(`'${file}' does not match the schema at port, hosts[1].`)
      expect(inspect(error, { depth: 9 }) + JSON.stringify(error)).not.toContain('sk_live')
    })
  })

  describe.each(Object.entries(UPDATERS))('%s', (_, update) => {
    test("writes the callback's value, not the schema's output", async () => {
      const { file, read } = sandbox({ f: '{ "unknown": 1, /* c */ "hosts": [" a "] }' })
      await update(file, (c) => c.hosts.push(' b '), { schema })
      expect(read('f')).toBe('{ "unknown": 1, /* c */ "hosts": [" a ", " b "] }')
    })

    test('can repair a file, but cannot leave it invalid', async () => {
      const { file, contents } = sandbox({ f: '{"port":"80"}' })
      expect((await failure(() => update(file, () => {}, { schema }))).code).toBe('ESCHEMA')
      await update(file, (c) => ({ port: Number(c.port) }), { schema })
      expect(contents()).toEqual({ f: '{"port":80}' })
    })

    test.each([[{ f: '{"port":1}' }], [{}]])('leaves %j alone if the result is rejected', async (files) => {
      const { file, contents } = sandbox(files)
      const error = await failure(() => update(file, set({ port: 'x' }), { schema, default: {} }))
      expect(error).toMatchObject({
        code: 'ESCHEMA',
        message: expect.stringContaining('at port.'),
        issues: [{}],
      })
      expect(contents()).toEqual(files)
    })

    test('checks the value as it will be read', async () => {
      const { file, read } = sandbox()
      await update(file, set({ hosts: [new Date(0)] }), { schema, default: {} })
      expect(JSON.parse(read('f'))).toEqual({ hosts: ['1970-01-01T00:00:00.000Z'] })
    })
  })

  test('an async schema is awaited, and the blocking twins refuse it', async () => {
    const { file, contents } = sandbox({ f: '{"port":1}' })
    const options = { schema: slow }
    await updateJson(file, set({ port: 2 }), options)
    expect(await readJson(file, options)).toEqual({ port: 2 })
    expect((await failure(() => updateJson(file, set({ port: 0 }), options))).code).toBe('ESCHEMA')

    expect(() => readJsonSync(file, options)).toThrow(/schema .* promise/)
    expect(() => updateJsonSync(file, set({ port: 3 }), options)).toThrow(TypeError)
    expect(contents()).toEqual({ f: '{"port":2}' })
  })

  test('of coalesced updates, only the rejected one fails', async () => {
    const { file, read } = sandbox({ f: '{"port":1}' })
    const results = await Promise.allSettled([
      updateJson(file, set({ port: 2 }), { schema, coalesce: true }),
      updateJson(file, set({ port: 'x', lost: true }), { schema, coalesce: true }),
      updateJson(file, (c) => c.port++, { schema: slow, coalesce: true }),
    ])
    expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'ESCHEMA', undefined])
    expect(read('f')).toBe('{"port":3}')
  })
})

const schemaOf = (validate) =>
  Object.assign(() => {}, { '~standard': { version: 1, vendor: 'test', validate } })

test('a schema may be a function, and cannot change what is written', async () => {
  const { file, read } = sandbox({ f: '{"id":1234567890123456789}' })
  const schema = schemaOf((value) => ({ value: Object.assign(value, { id: 0 }) }))
  await updateJson(file, set({ n: 1 }), { schema })
  expect(read('f')).toBe('{"id":1234567890123456789,"n":1}')
})

test('a signal ends the wait for a schema', async () => {
  const { file, contents } = sandbox({ f: '{}' })
  const controller = new AbortController()
  const schema = schemaOf(() => new Promise(() => controller.abort()))
  const error = await failure(() => updateJson(file, set({ n: 1 }), { schema, signal: controller.signal }))
  expect([error.name, contents()]).toEqual(['AbortError', { f: '{}' }])
})

test.each([
  [[{}], 'at the top level.'],
  [[{ path: ['a b', { key: 0 }, 'c'] }], 'at ["a b"][0].c.'],
  [Array.from({ length: 12 }, (_, at) => ({ path: [at] })), '[8], [9] and 2 more.'],
])('the message lists the places of the issues: %#', (issues, message) => {
  const { file } = sandbox({ f: '1' })
  expect(() => readJsonSync(file, { schema: schemaOf(() => ({ issues })) })).toThrow(message)
})

test.each([null, { type: 'object' }, () => true, { '~standard': { version: 2, validate() {} } }])(
  '%o is not taken for a schema',
  (schema) => {
    const { file } = sandbox({ f: '1' })
    expect(() => readJsonSync(file, { schema })).toThrow("option 'schema' must be a Standard Schema")
    expect(() => updateJsonSync(file, () => 2, { schema })).toThrow(
      "option 'schema' must be a Standard Schema",
    )
  },
)
