jest.mock('crypto')
jest.mock('node:crypto')

const fs = require('node:fs')
const os = require('node:os')
const { updateJson, writeFile } = require('shadowfile')

let dir

beforeEach(() => {
  dir = fs.mkdtempSync(`${os.tmpdir()}/shadowfile-`)
})
afterEach(() => {
  jest.restoreAllMocks()
  fs.rmSync(dir, { recursive: true })
})

// A backup needs a second temporary name while the first is in use.
async function editWithBackup() {
  await writeFile(`${dir}/f`, '[0]')
  await updateJson(`${dir}/f`, () => [1], { backup: '.bak' })

  const contents = fs.readdirSync(dir).map((name) => [name, fs.readFileSync(`${dir}/${name}`, 'utf8')])
  expect(Object.fromEntries(contents)).toEqual({ f: '[1]', 'f.bak': '[0]' })
}

test('an edit works while crypto is mocked', editWithBackup)

test('an edit works while random bytes are constant', () => {
  jest.spyOn(jest.requireActual('node:crypto'), 'randomFillSync').mockImplementation((bytes) => bytes.fill(0))
  return editWithBackup()
})
