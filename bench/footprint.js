// node bench/footprint.js. Counts the source, and the part of it that one unlocked `writeFile` runs.
import fs from 'node:fs'
import { Session } from 'node:inspector/promises'
import { SourceMap } from 'node:module'
import path from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { inlinedFiles } from '../build/inlined.js'

const root = fileURLToPath(new URL('..', import.meta.url))
const sources = fs
  .readdirSync(path.join(root, 'src'), { recursive: true })
  .filter((name) => name.endsWith('.ts'))

const linesOf = (name) => fs.readFileSync(path.join(root, 'src', name), 'utf8').split('\n').length - 1
const total = (names) => names.reduce((sum, name) => sum + linesOf(name), 0)

// Under node_modules, so that the compiled files find the dependencies.
const dir = fs.mkdtempSync(path.join(root, 'node_modules/.footprint-'))
process.on('exit', () => fs.rmSync(dir, { recursive: true }))

// One output for each source file, so that coverage names the source.
const keepImports = {
  name: 'keep imports',
  setup: (bundle) => bundle.onResolve({ filter: /^\.\.?\/.*\.js$/ }, () => ({ external: true })),
}
await build({
  entryPoints: sources.map((name) => path.join(root, 'src', name)),
  outdir: dir,
  bundle: true,
  platform: 'node',
  packages: 'external',
  plugins: [keepImports, inlinedFiles],
  format: 'esm',
  sourcemap: true,
  target: 'node20',
  logLevel: 'error',
})
fs.writeFileSync(path.join(dir, 'package.json'), '{"type":"module"}')

const session = new Session()
session.connect()
await session.post('Profiler.enable')
await session.post('Profiler.startPreciseCoverage', { callCount: true })

const { writeFile } = await import(pathToFileURL(path.join(dir, 'index.js')))
const target = path.join(dir, 'target')
fs.writeFileSync(target, 'old')

// Taking the counts resets them, so what the import ran is left out.
await session.post('Profiler.takePreciseCoverage')
await writeFile(target, 'new')
const { result } = await session.post('Profiler.takePreciseCoverage')

/** How many source lines these ranges of a compiled file span, with their comments and their untaken branches. */
function linesSpanned(file, ranges) {
  const code = fs.readFileSync(file, 'utf8')
  const map = new SourceMap(JSON.parse(fs.readFileSync(`${file}.map`, 'utf8')))
  const spanned = new Set()

  function lineAt(offset) {
    const before = code.slice(0, offset).split('\n')
    return map.findEntry(before.length - 1, before.at(-1).length).originalLine
  }

  for (const { startOffset, endOffset } of ranges)
    for (let line = lineAt(startOffset); line <= lineAt(endOffset - 1); line++) spanned.add(line)
  return spanned.size
}

const prefix = `${pathToFileURL(dir)}/`
const ran = result
  .filter(({ url }) => url.startsWith(prefix))
  .map(({ url, functions }) => {
    // V8 reports a class's field initialisers as one function that spans the whole class.
    const called = functions.filter(({ ranges }) => ranges[0].count > 0)
    const written = called.filter(({ functionName }) => !functionName.startsWith('<'))

    return {
      name: url.slice(prefix.length).replace(/js$/, 'ts'),
      functions: called.length,
      span: linesSpanned(
        fileURLToPath(url),
        written.map(({ ranges }) => ranges[0]),
      ),
    }
  })
  .filter(({ functions }) => functions > 0)
  .sort((a, b) => a.name.localeCompare(b.name))

for (const { name, functions, span } of ran)
  console.log(`${name}: ${functions} functions, ${span} of ${linesOf(name)} lines`)

const functions = ran.reduce((sum, file) => sum + file.functions, 0)
const lines = total(ran.map(({ name }) => name))
console.log(`\nOne unlocked writeFile runs ${functions} functions, in ${ran.length} files of ${lines} lines.`)
console.log(`Those functions are ${ran.reduce((sum, file) => sum + file.span, 0)} lines.`)
console.log(`The source is ${total(sources)} lines in ${sources.length} files.`)
