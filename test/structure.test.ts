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
  ['write', 'locks', 'order', 'journal', 'lock'],
  ['sys'],
]

const SOURCES = fs
  .readdirSync(path.join(ROOT, 'src'), { recursive: true })
  .filter((name) => /\.[cm]?ts$/.test(name))
  .map((name) => ({ name, text: fs.readFileSync(path.join(ROOT, 'src', name), 'utf8') }))

const depthOf = (name) => FLOORS.findIndex((floor) => floor.includes(name.split(/[/\\.]/)[0]))

function upwardImports({ name, text }) {
  const imported = [...text.matchAll(/(?:from|import|import\(|require\() ?'(\.[^']*)'/g)]
  const targets = imported.map(([, specifier]) => path.join(path.dirname(name), specifier))
  return targets.filter((target) => depthOf(target) < depthOf(name)).map((target) => `${name} -> ${target}`)
}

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
  "export * from '../index.js'",
  "await import('../cli/main.js')",
])('that check catches %s in the lock', (text) => {
  expect(upwardImports({ name: 'lock/take.ts', text })).toHaveLength(1)
})

test('only sys/platform asks which system this is', () => {
  const asks = ({ text }) => /process\.platform|\bis(Windows|Linux)\b/.test(text)
  const outside = SOURCES.filter(({ name }) => !name.startsWith(path.join('sys', 'platform')))

  expect(outside.filter(asks).map(({ name }) => name)).toEqual([])
})
