// Imports the package, changes the process under it, and only then uses it.
// biome-ignore-all lint/suspicious/noShadowRestrictedNames: kept for when the globals are gone
const path = require('node:path')
const modules = require('../modules.cjs')
const smoke = require('../smoke.cjs')

const { assert, fs, sf } = modules
const { Object, Reflect, Proxy, Error } = globalThis
const [change, dir] = process.argv.slice(2)
const installed = path.join(__dirname, '../node_modules')

const GLOBALS = Object.getOwnPropertyNames(globalThis).filter((name) => name !== 'globalThis')

function refuse() {
  throw new Error('A replaced global was used')
}

const CHANGES = {
  'deletes globals'() {
    for (const name of GLOBALS) Reflect.deleteProperty(globalThis, name)
  },
  'replaces globals'() {
    const value = new Proxy(refuse, { get: refuse })
    Object.assign(Date, { now: refuse })
    Object.assign(Math, { random: refuse })
    Object.assign(require('node:crypto'), { randomBytes: refuse })
    for (const name of GLOBALS) Reflect.defineProperty(globalThis, name, { value })
  },
  'fakes timers'() {
    // Not nextTick, without which Node's own streams stand still.
    require('@sinonjs/fake-timers').install({ toNotFake: ['nextTick'] })
  },
  'mocks fs'() {
    require('mock-fs')({ [dir]: {} })
    fs.writeFileSync(`${dir}/f`, 'only in the mock')
  },
  'gives up root'() {
    process.setgroups([])
    process.setgid(65534)
    process.setuid(65534)
    assert.throws(() => fs.readdirSync(installed), { code: 'EACCES' })
  },
  'loses the package'() {
    fs.rmSync(installed, { recursive: true })
  },
}

async function main({ stdout }) {
  CHANGES[change]()
  await smoke(modules, dir)
  if (fs.existsSync(`${dir}/f`)) await sf.writeFile(`${dir}/f`, 'new')
  stdout.write('passed\n')
}

main(process)
