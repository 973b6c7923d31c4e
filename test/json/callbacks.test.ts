// What a callback means does not depend on its text.
import { inspect } from 'node:util'
import { transformSync } from 'esbuild'
import { updateJson } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { failure, sandbox } from '../support/files.js'
import { ACCIDENTS, CHANGES, HELPERS, RETURNS } from './callbacks.js'

const QUICK = { durability: 'none', lock: false }

function minified(callback) {
  const { code } = transformSync(`return ${callback}`, { minify: true })
  return new Function(...Object.keys(HELPERS), code)(...Object.values(HELPERS))
}

const forms = (callback) => [callback, callback.bind(null), minified(callback)]
const cases = (rows) => rows.flatMap(([text, ...callbacks]) => callbacks.map((callback) => [callback, text]))

async function expectInEachForm(text, callback, wanted) {
  for (const form of forms(callback)) {
    const { file, read } = sandbox({ f: text })
    await updateJson(file, form, QUICK)
    expect(JSON.parse(read('f'))).toEqual(JSON.parse(JSON.stringify(wanted)))
  }
}

describe('plain, bound and minified', () => {
  test.each(cases(CHANGES))('%s changes its argument', async (callback, text) => {
    const argument = JSON.parse(text)
    await callback(argument)
    await expectInEachForm(text, callback, argument)
  })

  test.each(cases(RETURNS))('%s returns the new document', async (callback, text) => {
    await expectInEachForm(text, callback, await callback(JSON.parse(text)))
  })

  test.each(cases(ACCIDENTS))('%s is refused', async (callback, text) => {
    for (const form of forms(callback)) {
      const { file, contents } = sandbox({ f: text })
      const error = await failure(() => updateJson(file, form, QUICK))
      expect(error).toMatchObject({ name: 'TypeError', message: expect.stringContaining('only a part') })
      expect(contents()).toEqual({ f: text })
    }
  })
})

test('the argument prints and compares as the value of JSON.parse, though its lists are watched', async () => {
  const text = '[{"list":[1],"self":null},[2]]'
  const { file } = sandbox({ f: text })
  const look = (list) => [
    list.map((item) => inspect(item)),
    Object.getOwnPropertyDescriptor(list[0], 'self'),
    list,
  ]
  let seen
  await updateJson(file, (list) => {
    seen = look(list)
  })
  expect(seen).toStrictEqual(look(JSON.parse(text)))
})

test("a list's own methods do not act on it when they are called on a proxy of a copy", async () => {
  const { file, read } = sandbox({ f: '{"list":[1,2]}' })
  await updateJson(file, ({ list }) => {
    const copy = Object.defineProperties([], Object.getOwnPropertyDescriptors(list))
    new Proxy(copy, {}).splice(0, 1)
    return { list, copy: copy.map(String) }
  })
  expect(read('f')).toBe('{"list":[1,2],"copy":["2"]}')
})

test('a clone by descriptors does not change the long id of its original', async () => {
  const { file, read } = sandbox({ f: '[{"id":1234567890123456789}]' })
  await updateJson(file, (list) => {
    const clone = Object.defineProperties({}, Object.getOwnPropertyDescriptors(list[0]))
    clone.id = 7
    list.push(clone)
  })
  expect(read('f')).toBe('[{"id":1234567890123456789},{"id":7}]')
})
