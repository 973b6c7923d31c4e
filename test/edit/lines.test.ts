import fs from 'node:fs'
import fc from 'fast-check'
import { rewrite, rewriteLines } from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { run } from '../support/child.js'
import { failure, SEED, SOAK, sandbox } from '../support/files.js'

const BLOCK = 64 * 1024
const viaGenerator = (file, map, options) =>
  rewrite(
    file,
    async function* (lines) {
      let index = 0
      for await (const line of lines) yield await map(line, index++)
    },
    options,
  )
async function collect(lines) {
  const all = []
  for await (const line of lines) all.push(line)
  return all
}

describe.each([
  ['rewriteLines', rewriteLines],
  ['rewrite', viaGenerator],
])('%s', (_, edit) => {
  const upper = (line) => line.toUpperCase()
  const drop = (text) => (line) => (line === text ? null : line)
  test.each([
    ['', upper, ''],
    ['\n\n', (_, index) => `${index}`, '0\n1\n'],
    ['a\r\nb\r\n', upper, 'A\r\nB\r\n'],
    ['a\rb\r', upper, 'A\rB\r'],
    ['a\nb', upper, 'A\nB'],
    ['a\r\nb\nc\rd\n', upper, 'A\r\nB\nC\rD\n'],
    ['a\nb\r\nc\nd\n', drop('a'), 'b\r\nc\nd\n'],
    ['a\nb', drop('b'), 'a'],
    ['a\n', drop('a'), ''],
    ['a\r\nb', (line) => [line, 'new'], 'a\r\nnew\r\nb\r\nnew'],
    ['a\r\nb\r\nc\n', (line) => (line === 'c' ? [line, 'new'] : line), 'a\r\nb\r\nc\nnew\r\n'],
    ['a\r\n', (line) => `${line}\nnew`, 'a\r\nnew\r\n'],
    ['a\rb\nc\n', (line) => (line === 'b' ? '' : line), 'a\r\r\nc\n'],
    ['a\u2028b\fc\n', async (line) => `<${line}>`, '<a\u2028b\fc>\n'],
  ])('%j (%#)', async (before, map, after) => {
    const { file, contents } = sandbox({ f: before })
    await edit(file, map)
    expect(contents()).toEqual({ f: after })
  })

  test.each([[undefined], [7], [['a', undefined]]])(
    'a result of %j is an error that names the line',
    async (bad) => {
      const { file, contents } = sandbox({ f: 'a\nb\n' })
      await expect(edit(file, (line) => (line === 'b' ? bad : line))).rejects.toThrow(/\/f.*line 2 must be/)
      expect(contents()).toEqual({ f: 'a\nb\n' })
    },
  )

  test('a callback that throws late, or an abort, leaves the original', async () => {
    const text = 'line\n'.repeat(100_000)
    const { file, contents } = sandbox({ f: text })
    await expect(edit(file, (_, index) => (index < 99_000 ? 'x' : JSON.parse('')))).rejects.toThrow(
      SyntaxError,
    )
    const controller = new AbortController()
    const hangs = (_, index) => (index < 50_000 ? 'x' : new Promise(() => controller.abort()))
    await expect(edit(file, hangs, { signal: controller.signal })).rejects.toThrow('aborted')
    expect(contents()).toEqual({ f: text })
  })

  test("another program's append is a conflict, and stays", async () => {
    const { file, contents } = sandbox({ f: 'a\n' })
    const appends = (line) => [fs.appendFileSync(file, 'theirs\n'), upper(line)][1]
    await expect(edit(file, appends)).rejects.toMatchObject({ code: 'ECONFLICT' })
    expect(contents()).toEqual({ f: 'a\ntheirs\n' })
  })

  test('a missing file is ENOENT, and is not created', async () => {
    const { file, list } = sandbox()
    expect([(await failure(edit(file, upper))).code, list()]).toEqual(['ENOENT', []])
  })

  test.each([10, 3 * BLOCK])('a line may have maxLineBytes (%d) and no more', async (maxLineBytes) => {
    const { file } = sandbox()
    for (const ending of ['', '\n', '\r\n', '\rnext']) {
      fs.writeFileSync(file, `a\n${'x'.repeat(maxLineBytes)}${ending}`)
      expect((await edit(file, (line) => line, { maxLineBytes })).changed).toBe(false)
      await expect(edit(file, upper, { maxLineBytes: maxLineBytes - 1 })).rejects.toMatchObject({
        code: 'EFBIG',
        line: 2,
      })
    }
  })

  test('by default a line past 64 MiB is refused without reading the rest', async () => {
    const { file } = sandbox({ f: 'x'.repeat(5000) })
    fs.truncateSync(file, 2 ** 40)
    await expect(edit(file, upper)).rejects.toThrow(/line 1 is longer than 67108864 bytes.*maxLineBytes/)
  })

  test('onProgress rises to the total', async () => {
    const { file } = sandbox({ f: '\ufeff'.padEnd(200_000, 'line\n') })
    const seen = []
    await edit(file, upper, { onProgress: (progress) => seen.push(progress) })
    const read = seen.map(({ bytesRead }) => bytesRead)
    expect([read.length > 2, read]).toEqual([true, read.toSorted((a, b) => a - b)])
    expect(seen.at(-1)).toEqual({ bytesRead: 200_002, totalBytes: 200_002 })
  })
})

test('any text, cut anywhere by a block, gives the right lines and survives an identity edit', async () => {
  const { file } = sandbox()
  const piece = fc.constantFrom('\n', '\r', '\r\n', 'a', 'a', 'é', '😀', '\u0a0d', '\ufeff')
  const text = fc.array(piece, { maxLength: 20 }).map((pieces) => pieces.join(''))
  const forms = fc.constantFrom(
    [1, (text) => Buffer.from(text)],
    [2, (text) => Buffer.from(text, 'utf16le')],
    [2, (text) => Buffer.from(text, 'utf16le').swap16()],
  )
  async function* oneBehind(lines) {
    let held = null
    for await (const line of lines) {
      yield held
      held = line
    }
    yield held
  }
  const property = fc.asyncProperty(
    text,
    fc.option(fc.nat(24), { freq: 3 }),
    forms,
    async (tail, short, [unit, encode]) => {
      const whole = (short === null ? '' : 'x'.repeat(BLOCK / unit - short)) + tail
      fs.writeFileSync(file, encode(`\ufeff${whole}`))
      const [seen, options] = [[], { durability: 'none' }]
      const results = [
        await rewriteLines(file, (line) => [seen.push(line), line][1], options),
        await rewrite(file, (lines) => lines, options),
        await rewrite(file, collect, options),
        await rewrite(file, oneBehind, options),
      ]
      expect(results.map(({ changed }) => changed)).toEqual([false, false, false, false])
      expect(seen).toEqual(whole === '' ? [] : whole.replace(/(\r\n?|\n)$/, '').split(/\r\n?|\n/))
    },
  )
  await fc.assert(property, { seed: SEED, numRuns: 300 * SOAK })
})

describe('a generator', () => {
  test.each([
    ['sorts', 'b\r\na', async (lines) => (await collect(lines)).sort(), 'a\r\nb'],
    ['stops early', 'a\nb', async (lines) => [(await lines.next()).value], 'a\n'],
    ['reads nothing', 'a\r\n', () => ['x', 'y'], 'x\r\ny\r\n'],
    ['fills an empty file', '', () => ['x'], 'x\n'],
  ])('%s', async (_, before, generator, after) => {
    const { file, contents } = sandbox({ f: before })
    await rewrite(file, generator)
    expect(contents()).toEqual({ f: after })
  })

  test.each([[undefined], ['text']])('is required: %j is refused', async (result) => {
    const { file, contents } = sandbox({ f: 'a\n' })
    await expect(rewrite(file, () => result)).rejects.toThrow('must be a generator')
    expect(contents()).toEqual({ f: 'a\n' })
  })

  const returning = (yielded, result) =>
    async function* (lines) {
      yield* yielded
      return result ?? lines
    }

  test.each([
    [['x'], 'done', 'x\n'],
    [['x'], new Set(['a']), 'x\n'],
    [['x'], ['a', 'b'], 'x\n'],
    [[null], ['a'], ''],
    [[], 'done', ''],
    [[], new Set(), ''],
    [[], new Map([['a', 1]]), ''],
    [[], [1, 2], ''],
  ])('that yields %j may return %o', async (yielded, result, after) => {
    const { file, contents } = sandbox({ f: 'a\n' })
    await rewrite(file, returning(yielded, result))
    expect(contents()).toEqual({ f: after })
  })

  test.each([[['a']], [[null, ['a']]], [new Set(['a'])], ['a\nb'], [undefined]])(
    'that yields nothing may not return lines: %o',
    async (result) => {
      const { file, contents } = sandbox({ f: 'a\n' })
      await expect(rewrite(file, returning([], result))).rejects.toThrow(/\/f.*yields nothing.*yield\*/)
      expect(contents()).toEqual({ f: 'a\n' })
    },
  )

  test('cannot publish half a file by catching a read error', async () => {
    const { file } = sandbox({ f: Buffer.from(`${'line\n'.repeat(30_000)}\xff`, 'latin1') })
    await expect(rewrite(file, (lines) => collect(lines).catch(() => []))).rejects.toMatchObject({
      code: 'EILSEQ',
      line: 30_001,
    })
  })
})

test('a synchronous callback costs no promise per line, and memory stays flat', async () => {
  const { file } = sandbox({ f: Buffer.alloc(200_000_000, `${'x'.repeat(99)}\n`) })
  const { promises, peak } = await run(
    async ({ sf, require, watchMemory }, file) => {
      let promises = 0
      const peak = watchMemory()
      require('node:v8').promiseHooks.onInit(() => promises++)
      await sf.rewriteLines(file, (line) => line.toUpperCase(), { durability: 'none' })
      return { promises, peak: peak() }
    },
    [file],
  )
  expect(promises).toBeLessThan(2_000_000 / 10)
  expect(peak).toBeLessThan(160)
})
