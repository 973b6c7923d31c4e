// Calls that a callback makes on its own file. Each waits for NESTED_MS, so the tests run together.
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  rewrite,
  rewriteLines,
  updateJson,
  updateText,
  withLock,
  withShadowFile,
  withTransaction,
  writeFile,
} from 'shadowfile'
import writeFileAtomic from 'shadowfile/write-file-atomic'
import { expect, test } from 'vitest'
import { NESTED_MS } from '../../src/order/queue.js'
import { orStuck } from '../support/contenders.js'
import { sandbox } from '../support/files.js'

async function countLines(file) {
  let count = 0
  await rewriteLines(file, (line) => (++count ? line : null))
  return count
}

function signal() {
  let fire
  const fired = new Promise((resolve) => {
    fire = resolve
  })
  return { fire, fired }
}

/** Sets a timer whose own function awaits `call`. The caller does not wait for it. */
const debounce = (call) => new Promise((resolve) => setTimeout(async () => resolve(await call()), 10))

/** Each starts from a file of two lines, and gives what the file then holds. */
const CASES = {
  async 'a read-only pass inside a rewrite'({ file }) {
    await rewrite(file, async function* (lines) {
      yield `${await countLines(file)} lines`
      yield* lines
    })
    return '2 lines\na\nb\n'
  },

  async 'the same after many thousand lines'({ file }) {
    await rewrite(file, async function* () {
      for (let i = 0; i < 6000; i++) yield null
      yield `${await countLines(file)} lines`
    })
    return '2 lines\n'
  },

  async 'many read-only passes, of which only the first waits'({ file }) {
    await updateText(file, async () => {
      let total = 0
      for (let i = 0; i < 30; i++) total += await countLines(file)
      return `${total}`
    })
    return '60'
  },

  async 'a pass that is awaited through a catch, a finally and Promise.all'({ file }) {
    const pass = () => rewriteLines(file, (line) => line)
    await updateText(file, async (text) => {
      await pass().catch(() => {})
      await pass().finally(() => {})
      await Promise.all([pass(), pass()])
      return `${text}c`
    })
    return 'a\nb\nc'
  },

  async 'a pass inside a Node stream that is being written'({ file }) {
    async function* source() {
      yield `${await countLines(file)}`
    }
    await writeFile(file, Readable.from(source()))
    return '2'
  },

  async 'a pass behind an update that the callback has not awaited'({ file }) {
    let later
    await updateText(file, async () => {
      later = updateText(file, (text) => `${text}!`)
      return `${await countLines(file)}`
    })
    await later
    return '2!'
  },

  async 'a pass inside an update inside withLock'({ file }) {
    await withLock(`${file}.lock`, () => updateText(file, async () => `${await countLines(file)}`))
    return '2'
  },

  async 'a pass inside a locked withShadowFile, behind an update that waits for the lock'({ file }) {
    const opened = signal()
    const update = opened.fired.then(() => updateText(file, (text) => `${text}!`))
    async function fill(shadow) {
      opened.fire()
      await opened.fired
      await shadow.write(`${await countLines(file)}`)
    }
    await Promise.all([withShadowFile(file, fill, { lock: true }), update])
    return '2!'
  },

  async "a pass inside the drop-in's tmpfileCreated"({ file }) {
    await writeFileAtomic(file, 'new', { tmpfileCreated: () => countLines(file) })
    return 'new'
  },

  async 'a transaction that reads, inside a rewrite'({ file }) {
    await rewrite(file, async function* () {
      yield `${(await withTransaction([file], (tx) => tx.readText(file))).length}`
    })
    return '4\n'
  },

  async 'two edits that each read the file of the other'({ file, at }) {
    await writeFile(at('g'), 'x\n')
    const [first, second] = [signal(), signal()]
    const edit = (own, other, mine, theirs) =>
      rewrite(own, async function* (lines) {
        mine.fire()
        await theirs.fired
        await countLines(other)
        yield* lines
      })
    await Promise.all([edit(file, at('g'), first, second), edit(at('g'), file, second, first)])
    return 'a\nb\n'
  },

  async "a call on another file, which waits for that file's slow edit"({ file, at }) {
    const slow = rewriteLines(file, (line) => sleep(0.7 * NESTED_MS, line.toUpperCase()))
    const append = () => writeFile(file, 'c', { flag: 'a' }).then(() => [])
    await Promise.all([slow, updateJson(at('g'), append, { default: [] })])
    return 'A\nB\nc'
  },

  async 'a write from outside, behind a source that pauses after many chunks'({ file }) {
    const paused = signal()
    async function* source() {
      for (let i = 0; i < 6000; i++) yield 'x'
      paused.fire()
      await sleep(1.5 * NESTED_MS)
    }
    await Promise.all([writeFile(file, source()), paused.fired.then(() => writeFile(file, 'outside'))])
    return 'outside'
  },

  async 'a debounced write from a callback of one second'({ file }) {
    let debounced
    await updateText(file, () => {
      debounced = debounce(() => writeFile(file, '2', { flag: 'a' }))
      return sleep(1000, '1')
    })
    await debounced
    return '12'
  },

  async 'a debounced write from a source that goes on writing for longer'({ file }) {
    let debounced
    async function* source() {
      debounced = debounce(() => writeFile(file, 'later'))
      for (let i = 0; i < 15; i++) yield await sleep(NESTED_MS / 10, 'x')
    }
    await writeFile(file, source())
    await debounced
    return 'later'
  },

  async 'a debounced update from a longer callback, which keeps its place in the queue'({ file }) {
    let debounced
    const slow = updateText(file, () => {
      debounced = debounce(() => updateText(file, (text) => `${text}3`))
      return sleep(1.5 * NESTED_MS, '1')
    })
    await Promise.all([slow, writeFile(file, '2', { flag: 'a' })])
    await debounced
    return '123'
  },

  async 'an awaited write, which comes after an earlier one of the same callback'({ file }) {
    const edit = async (text) => {
      writeFile(file, '1')
      await writeFile(file, '2', { flag: 'a' })
      return text
    }
    await updateText(file, edit, { detectConflict: false, skipIfUnchanged: false, backup: '~' })
    await updateText(`${file}~`, (text) => writeFile(file, text).then(() => text))
    return '12'
  },

  async 'a write inside the source of a write, which replaces it and says so'({ file }) {
    async function* source() {
      await writeFile(file, 'inner')
      yield 'outer'
    }
    const { warnings } = await writeFile(file, source())
    expect(warnings).toEqual([expect.stringContaining('from inside this one')])
    return 'outer'
  },
}

test('each of these programs ends, with the right file', async () => {
  const results = await Promise.all(
    Object.entries(CASES).map(async ([name, program]) => {
      const box = sandbox({ f: 'a\nb\n' })
      const expected = await orStuck(program(box).catch((error) => error))
      return { name, expected, found: box.read('f') }
    }),
  )

  expect(results.filter(({ expected, found }) => expected !== found)).toEqual([])
})
