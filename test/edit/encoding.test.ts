import fs from 'node:fs'
import { readText, rewrite, rewriteLines, updateJson, updateText, updateTextSync } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { failure, sandbox } from '../support/files.js'

const le = (text) => Buffer.from(text, 'utf16le')
const be = (text) => le(text).swap16()
const latin1 = (text) => Buffer.from(text, 'latin1')
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)).buffer)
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
    ['UTF-8 with a BOM, despite latin1,', (text) => Buffer.from(`\ufeff${text}`), 'latin1'],
    ['UTF-16 LE with a BOM, despite latin1,', (text) => le(`\ufeff${text}`), 'latin1'],
    ['UTF-16 BE with a BOM, despite binary,', (text) => be(`\ufeff${text}`), 'binary'],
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
    ['Chinese in UTF-16 without a BOM', le('你好世界\n'), 1],
    ['UTF-32 without a BOM', utf32('["old"]'), 1],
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

test('latin1 carries every byte through', async () => {
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, i) => 255 - ((i + 3) % 256)))
  const { file } = sandbox({ f: bytes })
  await rewriteLines(file, (line) => line, { encoding: 'latin1', skipIfUnchanged: false })
  expect(fs.readFileSync(file)).toEqual(bytes)
})

test('a BOM stays first under latin1', async () => {
  const { file, read } = sandbox({ f: '\ufeffé\nb\n' })
  await rewriteLines(file, (line) => `#${line}`, { encoding: 'latin1' })
  expect(read('f')).toBe('\ufeff#é\n#b\n')
})

describe.each([
  ['rewriteLines', rewriteLines],
  ['updateText', updateText],
])('%s on a file that is not valid in the encoding of its BOM', (_, edit) => {
  const mark = (text) => text.replace(/^A/, '#\xe8')

  test.each([
    ['UTF-8', '\xef\xbb\xbf', '\xe9\n'],
    ['UTF-8, far from the start', '\xef\xbb\xbf', `\n${'\xc3\xa9\n'.repeat(50_000)}\xe9`],
    ['UTF-16', '\xff\xfe', '\xe9\n'],
    ['UTF-32', '\xff\xfe\0\0', '\xe9\n'],
  ])('carries the bytes through as latin1, with the BOM first: %s', async (_, bom, rest) => {
    const { file } = sandbox({ f: latin1(`${bom}A${rest}`) })
    await edit(file, mark, { encoding: 'latin1' })
    expect(fs.readFileSync(file, 'latin1')).toBe(`${bom}#\xe8${rest}`)
  })

  test('is refused without that option, and names it', async () => {
    const { file } = sandbox({ f: latin1('\xef\xbb\xbfa\né\n') })
    await expect(edit(file, mark)).rejects.toThrow(/line 2 is not valid utf8.*byte-order mark.*'latin1'/)
  })

  test('cannot be told to replace the bytes', async () => {
    const { file } = sandbox({ f: latin1('é\n') })
    await expect(edit(file, mark, { invalid: 'replace' })).rejects.toThrow(/option's name.*'invalid'/)
  })
})

describe('without a BOM', () => {
  const WORDS = [
    '你好世界',
    '你好世界'.repeat(2000),
    '東京都',
    'こんにちは 世界',
    '안녕 세계',
    'привет',
    'γεια',
    'שלום',
    'مرحبا',
    'नमस्ते',
    'สวัสดี',
    'hi',
    'a😀',
  ]
  const TEXTS = [
    ...WORDS.flatMap((word) => [`${word}\n`, `${word}\r\n${word}`]),
    ...['привет', 'hi', 'a', '\n', '你好\n', `${'你好'.repeat(5000)}\n`],
  ]

  test.each([
    ['utf16le', le],
    ['utf16be', be],
  ])('%s is refused in any script, and read when it is named', async (encoding, encode) => {
    const { file } = sandbox()
    for (const text of TEXTS) {
      fs.writeFileSync(file, encode(text))
      await expect(readText(file), text).rejects.toThrow(`Pass encoding: '${encoding}'`)
      expect(await readText(file, { encoding })).toBe(text)
    }
  })

  test('UTF-32 is refused in either byte order', async () => {
    const { file } = sandbox()
    for (const bytes of TEXTS.flatMap((text) => [utf32(text), utf32(text).swap32()])) {
      if (bytes.length === 4) continue
      fs.writeFileSync(file, bytes)
      await expect(readText(file), bytes.toString('hex', 0, 40)).rejects.toThrow('looks like UTF-32')
    }
  })

  test.each([
    ['names that end in NUL', './a.txt\0./b.txt\0'],
    ['short words between NULs', 'one\0two\0six\0'],
    ['the same with a final newline', 'foo\0barn\0\n'],
    ['two fields on a line', 'a\0b\n'],
    ['rows of fields', 'key\0value\n'.repeat(500)],
    ['lines that end in NUL', 'first line\n\0second one\n\0'],
    ['an environment', 'HOME=/root\0TERM=xterm\0LANG=C\0'],
    ['Russian between NULs', 'привет\0мир\0'],
    ['Chinese between NULs', '你好\0世界\0\n'],
    ['a hole after a line', `ok\n${'\0'.repeat(4093)}`],
    ['a hole before a line', `${'\0'.repeat(4097)}up\n`],
    ['a small hole', 'ab\n\0\0\0cd\n'],
    ['only a hole', '\0'.repeat(64)],
    ['fields between SOH', '1\x012\x013\n4\x015\x016\n'],
    ['the separators of ASCII', 'a\x1fb\x1fc\x1e'],
    ['one-letter fields between SOH', 'a\x01b\x01c\x01'],
    ['one-letter fields between tabs, and a NUL', `${'1\t2\t3\t4\n'.repeat(50)}\0`],
    ['overstruck letters', '_\bN_\bA_\bM_\bE'],
    ['colours and a bell', '\x1b[31mFAIL\x1b[0m\x07\n'],
    ['the end mark of DOS', 'ECHO OFF\r\n\x1a'],
    ['a stray control character', 'hello\x16world\n'],
    ['some UTF-16 in a long log', `${'INFO all is well\n'.repeat(500)}${le('pasted text'.repeat(99))}\n`],
  ])('UTF-8 is still UTF-8 with %s', async (_, text) => {
    const { file } = sandbox({ f: text })
    expect(await readText(file)).toBe(text)
  })

  test("encoding: 'utf8' settles a doubt", async () => {
    const { file } = sandbox({ f: 'a\0b\0' })
    await expect(readText(file)).rejects.toThrow("encoding: 'utf8' if it is not")
    expect(await readText(file, { encoding: 'utf8' })).toBe('a\0b\0')
  })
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
