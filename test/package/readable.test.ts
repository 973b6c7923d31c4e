// What a person finds in node_modules/shadowfile.
import fs from 'node:fs'
import path from 'node:path'
import { transformSync } from 'esbuild'
import { expect, inject, test } from 'vitest'
import { markComments } from '../../build/comments.js'
import { ROOT } from './support.js'

const { packed } = inject('installed')
const shipped = (name) => fs.readFileSync(path.join(packed, 'node_modules/shadowfile/dist', name), 'utf8')

const sources = fs
  .readdirSync(path.join(ROOT, 'src'), { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => ({ name, text: fs.readFileSync(path.join(ROOT, 'src', name), 'utf8') }))

test.each(['core.cjs', 'cli.cjs'])("%s has short lines, and the source's comments", (name) => {
  const code = shipped(name)
  expect(code.length / code.split('\n').length).toBeLessThan(60)

  const comments = sources
    .filter((source) => code.includes(`// src/${source.name}\n`))
    .flatMap(({ text }) => text.match(/(?<=^ *\/\/ )(?!biome-ignore).+/gm) ?? [])
  const kept = comments.filter((comment) => code.includes(comment))
  expect(comments.length).toBeGreaterThan(100)
  // The rest are in types, and in the middle of expressions.
  expect(kept.length / comments.length).toBeGreaterThan(0.9)
})

test('marking the comments changes no code', () => {
  const compile = (text) =>
    transformSync(text, { loader: 'ts', minifyWhitespace: true, legalComments: 'none' }).code
  for (const { name, text } of sources) expect(compile(markComments(text)), name).toBe(compile(text))
})

test('only the command has the diff package', () => {
  const hasDiff = (name) => shipped(name).includes('node_modules/diff/')
  expect([hasDiff('core.cjs'), hasDiff('cli.cjs')]).toEqual([false, true])
})
