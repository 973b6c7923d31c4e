// A pass over each part of the package, for any runtime and any way of loading it.
// It calls no `require`, which an ESM bundle lacks.
const assert = process.getBuiltinModule('node:assert/strict')
const fs = process.getBuiltinModule('node:fs')
const os = process.getBuiltinModule('node:os')
const { pipeline } = process.getBuiltinModule('node:stream/promises')

module.exports = async function smoke(sf, writeFileAtomic) {
  const dir = fs.mkdtempSync(`${os.tmpdir()}/shadowfile-`)
  const [file, lock] = [`${dir}/f`, `${dir}/l`]
  const holds = (text) => assert.equal(fs.readFileSync(file, 'utf8'), text)
  try {
    assert.equal((await sf.writeFile(file, 'a\r\nb\r\n', { mode: 0o600 })).durable, true)
    await sf.rewriteLines(file, (line) => line.toUpperCase())
    await sf.fileOrName(['r', 'sa'], (input, output) => pipeline(input, output))(file, file)
    holds('A\r\nB\r\nA\r\nB\r\n')
    const failing = (shadow) => shadow.write('half').then(() => Promise.reject(new Error('stop')))
    await assert.rejects(sf.withShadowFile(file, failing), /stop/)
    holds('A\r\nB\r\nA\r\nB\r\n')

    sf.writeFileSync(file, '{ "n": 0 } // kept')
    sf.updateJsonSync(file, (value) => value.n++)
    await Promise.all([1, 2, 3].map(() => sf.updateJson(file, (value) => value.n++)))
    holds('{ "n": 4 } // kept')

    for (const kind of ['pid', 'lease']) {
      const held = await sf.acquireLock(lock, { kind })
      assert.equal((await sf.inspectLock(lock)).state, 'held')
      await assert.rejects(sf.acquireLock(lock, { kind, timeout: 0 }), sf.ShadowFileError)
      await held.release()
    }
    assert.equal(await sf.withLock(lock, () => sf.withLock(lock, () => 'nested', { timeout: 0 })), 'nested')

    await writeFileAtomic(file, 1)
    holds('1')
    writeFileAtomic.sync(file, 2)
    holds('2')
    assert.deepEqual([fs.readdirSync(dir), fs.statSync(file).mode & 0o777], [['f'], 0o600])
    console.log('passed')
  } finally {
    fs.rmSync(dir, { recursive: true })
  }
}
