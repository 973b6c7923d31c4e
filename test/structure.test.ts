import fs from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from './support/files.js'

/** From the top, as docs/architecture.md draws them. */
const FLOORS = [
  ['index', 'cli', 'compat'],
  ['streams'],
  ['transaction'],
  ['json'],
  ['text'],
  ['write', 'locks'],
  ['journal'],
  ['lock'],
  ['order'],
  ['sys'],
]

const SOURCES = fs
  .readdirSync(path.join(ROOT, 'src'), { recursive: true })
  .filter((name) => /\.[cm]?ts$/.test(name))
  .map((name) => ({ name, text: fs.readFileSync(path.join(ROOT, 'src', name), 'utf8') }))

const depthOf = (name) => FLOORS.findIndex((floor) => floor.includes(name.split(/[/\\.]/)[0]))

/** The source files that a file imports, for their types too. */
function importsOf({ name, text }) {
  const imported = [...text.matchAll(/(?:from|import|import\(|require\() ?'(\.[^']*)'/g)]
  return imported.map(([, specifier]) => path.join(path.dirname(name), specifier).replace(/js$/, 'ts'))
}

function upwardImports(source) {
  const upward = importsOf(source).filter((target) => depthOf(target) < depthOf(source.name))
  return upward.map((target) => `${source.name} -> ${target}`)
}

/** Every file that `name` imports, directly or not. */
function reachedFrom(name, sources = SOURCES) {
  const imports = (from) => sources.filter((source) => source.name === from).flatMap(importsOf)
  const reached = new Set(imports(name))
  for (const each of reached) for (const next of imports(each)) reached.add(next)
  return [...reached]
}

const inCycles = (sources) =>
  sources.map(({ name }) => name).filter((name) => reachedFrom(name, sources).includes(name))

test('every source file is on a floor', () => {
  expect(SOURCES.length).toBeGreaterThan(FLOORS.length)
  expect(SOURCES.map(({ name }) => name).filter((name) => depthOf(name) < 0)).toEqual([])
})

test('no import points upward', () => {
  expect(SOURCES.flatMap(upwardImports)).toEqual([])
})

test.each([
  "import { readText } from '../text/read.js'",
  "import type { Parsed } from '../json/parse.js'",
  "import { recover } from '../journal/recover.js'",
  "export * from '../index.js'",
  "await import('../cli/main.js')",
])('that check catches %s in the lock', (text) => {
  expect(upwardImports({ name: 'lock/take.ts', text })).toHaveLength(1)
})

test('no files import each other, directly or in a ring', () => {
  expect(inCycles(SOURCES)).toEqual([])
})

test('that check catches a pair that shares only a type', () => {
  const sources = [
    { name: 'a.ts', text: "import { b } from './b.js'" },
    { name: 'b.ts', text: "import type { A } from './a.js'" },
    { name: 'c.ts', text: "import { a } from './a.js'" },
  ]
  expect(inCycles(sources)).toEqual(['a.ts', 'b.ts'])
})

test.each(['write/write.ts', 'compat/write-file-atomic.ts'])(
  '%s needs nothing of lock and journal but the check of options',
  (name) => {
    const reached = reachedFrom(path.normalize(name)).filter((each) => /^(lock|journal)/.test(each))
    expect(reached).toEqual([path.normalize('lock/options.ts')])
  },
)

test('only sys/platform asks which system this is', () => {
  const asks = ({ text }) => /process\.platform|\bis(Windows|Linux)\b/.test(text)
  const outside = SOURCES.filter(({ name }) => !name.startsWith(path.join('sys', 'platform')))

  expect(outside.filter(asks).map(({ name }) => name)).toEqual([])
})
