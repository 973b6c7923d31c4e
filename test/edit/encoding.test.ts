import fs from 'node:fs'
import { rewrite, rewriteLines, updateJson, updateText, updateTextSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { failure, sandbox } from '../support/files.js'

const le = (text) => Buffer.from(text, 'utf16le')
const be = (text) => le(text).swap16()
const latin1 = (text) => Buffer.from(text, 'latin1')
const DOCUMENT = '[\r\n"é",\r\n"old"\r\n]\r\n'

/** Each puts `word` in place of "old", and fails if it is shown a BOM. */
const swap = (word) => (text) => (text.includes('\ufeff') ? null.bom : text.replace('old', word))
describe.each([
  ['rewriteLines', (file, word, options) => rewriteLines(file, swap(word), options)],
  [
    'rewrite',
    (file, word, options) =>
      rewrite(
        file,
        async function* (lines) {
          for await (const line of lines) yield swap(word)(line)
        },
        options,
      ),
  ],
  ['updateText', (file, word, options) => updateText(file, swap(word), options)],
  ['updateJson', (file, word, options) => updateJson(file, (list) => list.map(swap(word)), options)],
])('%s', (_, edit) => {
  test.each([
    ['UTF-8', Buffer.from, undefined],
    ['UTF-8 with a BOM', (text) => Buffer.from(`\ufeff${text}`), undefined],
    ['UTF-16 LE with a BOM', (text) => le(`\ufeff${text}`), undefined],
    ['UTF-16 BE with a BOM', (text) => be(`\ufeff${text}`), 'utf8'],
    ['UTF-16 LE by option', le, 'utf16le'],
    ['UTF-16 BE by option', be, 'utf16be'],
    ['latin1', latin1, 'latin1'],
  ])('writes %s back the same way', async (_, encode, encoding) => {
    const { file } = sandbox({ f: encode(DOCUMENT) })
    await edit(file, 'nëw', { encoding })
    expect(fs.readFileSync(file)).toEqual(encode(DOCUMENT.replace('old', 'nëw')))
  })

  test.each([
    ['a legacy code page', latin1(DOCUMENT), 2],
    ['a cut character', Buffer.from('[\n1,\n"é').subarray(0, -1), 3],
    ['half a surrogate pair', le('\ufeff[\r"\ud83d"]'), 2],
    ['an odd number of bytes', be('\ufeff[]\n\n').subarray(0, -1), 2],
    ['UTF-16 LE without a BOM', le('["old"]'), 1],
    ['UTF-16 BE without a BOM', be('["привет мир"]\n'), 1],
    ['UTF-32', Buffer.from('fffe00005b0000005d000000', 'hex'), 1],
  ])('refuses %s, naming the file, the line and the option', async (_, bytes, line) => {
    const { file } = sandbox({ f: bytes })
    const error = await failure(edit(file, 'new'))
    expect(error).toMatchObject({
      code: 'EILSEQ',
      message: expect.stringMatching(`'${file}' line ${line} .*encoding`),
    })
    expect(fs.readFileSync(file)).toEqual(bytes)
  })

  test('refuses a character that the encoding cannot hold', async () => {
    const { file } = sandbox({ f: latin1(DOCUMENT) })
    await expect(edit(file, '€', { encoding: 'latin1' })).rejects.toThrow(/line 3 .*U\+20AC.*latin1/)
    expect(fs.readFileSync(file)).toEqual(latin1(DOCUMENT))
  })
})

test('latin1 carries every byte through, even those of a BOM', async () => {
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, i) => (i < 2 ? 255 - i : i - 2)))
  const { file } = sandbox({ f: bytes })
  await rewriteLines(file, (line) => line, { encoding: 'latin1', skipIfUnchanged: false })
  expect(fs.readFileSync(file)).toEqual(bytes)
})

test('UTF-8 may hold NULs and a real U+FFFD, but not half a pair', async () => {
  const { file, read } = sandbox({ f: `a\ufffd\n${'\0'.repeat(3)} and more text\n` })
  await updateText(file, (text) => text.toUpperCase())
  await expect(updateText(file, () => '😀'.slice(1))).rejects.toThrow('U+DE00')
  expect(read('f')).toBe('A\ufffd\n\0\0\0 AND MORE TEXT\n')
})

test('a run of NULs, as a crash leaves in a log, is not taken for UTF-16', async () => {
  const { file } = sandbox({ f: `start\n${'\0'.repeat(3000)}end\n` })
  expect((await rewriteLines(file, (line) => line)).changed).toBe(false)
})

describe.each([updateText, updateTextSync])('%o', (update) => {
  test('needs a default for a missing file, and a string from the callback', async () => {
    const { file, contents } = sandbox()
    expect((await failure(() => update(file, (text) => text))).message).toMatch(/ENOENT.*default/)
    await update(file, (text) => `${text}b`, { default: 'a' })
    expect(await failure(() => update(file, () => {}))).toBeInstanceOf(TypeError)
    expect((await failure(() => update(file, (text) => text, { maxBytes: 1 }))).code).toBe('EFBIG')
    expect(contents()).toEqual({ f: 'ab' })
  })

  test('holds the lock while the callback runs, and skips an identity edit', async () => {
    const { file, list } = sandbox({ f: 'a\r\nb' })
    const { changed } = await update(file, (text) => (list().includes('f.lock') ? text : ''))
    expect(changed).toBe(false)
  })
})
