// Runs the examples in the README, the docs and the source's comments, each on a copy of the same files.
import { execFile } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { promisify } from 'node:util'
import { gunzipSync } from 'node:zlib'
import { transformSync } from 'esbuild'
import { describe, expect, test } from 'vitest'
import { ENV } from '../support/child.js'
import { BIN } from '../support/cli.js'
import { ROOT, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import { FILES, PRELUDE } from './given.js'

/** What each example must change and print, by its page and its place there, or by what it documents. */
const EXPECTED = Object.assign(
  {},
  ...Object.values(import.meta.glob('./expected/*.js', { eager: true, import: 'default' })),
)

const exec = promisify(execFile)
const read = (name) => fs.readFileSync(path.join(ROOT, name), 'utf8')
const under = (dir, ending) =>
  fs
    .readdirSync(path.join(ROOT, dir), { recursive: true })
    .flatMap((name) => (name.endsWith(ending) ? [`${dir}/${name}`] : []))
const PAGES = ['README.md', ...under('docs', '.md')]

const inPages = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```(js|sh|crontab)\n(.*?)^```/gms)].map(([, language, code], index) => ({
    name: `${page} ${index + 1}`,
    language,
    code,
  })),
)
const ABOVE_DECLARATION = /@example\n(.*?) \*\/\n.*?(?:function\*?|class|const|interface) (\w+)/gs
const inSource = under('src', '.ts').flatMap((file) =>
  [...read(file).matchAll(ABOVE_DECLARATION)].map(([, code, declared]) => ({
    name: `@example ${declared}`,
    language: 'js',
    code: PRELUDE + code.replace(/^ \* ?/gm, ''),
  })),
)
const EXAMPLES = [...inPages, ...inSource]

/** Gives what the example printed, and the files that it changed. */
async function outcome({ language, code }) {
  const tools = sandbox(
    language === 'js' ? { 'example.mjs': transformSync(code, { target: 'node20' }).code } : {},
  )
  fs.mkdirSync(tools.at('node_modules'))
  fs.symlinkSync(ROOT, tools.at('node_modules/shadowfile'))
  for (const name of ['yaml', 'zod'])
    fs.symlinkSync(path.join(ROOT, 'node_modules', name), tools.at(`node_modules/${name}`))
  fs.symlinkSync(BIN, tools.at('shadowfile'))
  const { dir, at } = sandbox(FILES)
  fs.chmodSync(at('backup.sh'), 0o755)
  const [program, ...args] =
    language === 'js'
      ? [process.execPath, tools.at('example.mjs')]
      : ['sh', '-ec', code.replace(/^\*\/5( \*){4}/, '')]
  const env = { ...ENV, HOME: dir, PATH: `${tools.dir}:${ENV.PATH}` }
  const { stdout, stderr } = await exec(program, args, { cwd: dir, env, encoding: 'latin1' })
  const names = fs.readdirSync(dir, { recursive: true }).filter((name) => fs.statSync(at(name)).isFile())
  const changed = names.flatMap((name) => {
    const bytes = fs.readFileSync(at(name))
    if (name in FILES && bytes.equals(Buffer.from(FILES[name]))) return []
    return [[name, (name.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString('latin1')]]
  })
  return Object.fromEntries([...changed, ...Object.entries({ stdout, stderr }).filter(([, text]) => text)])
}

test('every example has its expected outcome stated', () => {
  expect(EXAMPLES.map(({ name }) => name).sort()).toEqual(Object.keys(EXPECTED).sort())
})

test.for(EXAMPLES)('$name', async (example, context) => {
  if (example.code.includes('jq')) needs(context, 'jq')
  expect(await outcome(example)).toEqual(EXPECTED[example.name])
})

test('the demo rewrites a file, and a failed rewrite leaves it intact', async () => {
  const { stdout } = await exec(process.execPath, [path.join(ROOT, 'docs/demo.js')], { env: ENV })
  expect(stdout).toMatch(
    /pears,0.*durable: true\)(\s+APPLES,3\s+PLUMS,12\s+in its directory: stock.csv\n).*plums\)\1$/s,
  )
})

describe.each(PAGES)('%s', (page) => {
  test('links only to files and headings that exist', () => {
    const slug = (heading) =>
      heading
        .toLowerCase()
        .replaceAll(' ', '-')
        .replace(/[^\w-]/g, '')
    const broken = [...read(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)].filter(([, file, anchor]) => {
      const text = read(file ? path.join(path.dirname(page), file) : page)
      return (
        anchor &&
        !text
          .match(/(?<=^#+ ).*/gm)
          .map(slug)
          .includes(anchor)
      )
    })
    expect(broken.map(([link]) => link)).toEqual([])
  })
})
