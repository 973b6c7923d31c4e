// The stack of an error names the function that made or awaited the call.
import * as sf from 'shadowfile'
import { expect, test } from 'vitest'
import { run } from '../support/child.js'
import { failure, sandbox } from '../support/files.js'

/** Runs in a child, where nothing rewrites stacks. Gives the calls that did not fail, or whose stack lacks the caller. */
async function callsWithoutCaller({ sf, fs, require, intercept }, dir, trouble) {
  const lockfile = require('shadowfile/proper-lockfile')
  const writeFileAtomic = require('shadowfile/write-file-atomic')
  const [good, other] = [`${dir}/good`, `${dir}/other`]
  // Below a regular file the system gives ENOTDIR. A directory with files in it gets an error of ours.
  const bad = { system: `${good}/f`, ours: `${dir}/full`, argument: 5, late: good }[trouble]
  const nothing = () => {}
  const change = () => ({ changed: true })

  if (trouble === 'late')
    intercept((name, [, data]) => (name === 'fsync' || data?.length === 100_000) && 'EIO')
  const writes = {
    writeFile: () => sf.writeFile(bad, 'x'),
    'writeFile, locked': () => sf.writeFile(bad, 'x', { lock: true }),
    'writeFile, coalesced': () => sf.writeFile(bad, 'x', { coalesce: true }),
    'writeFile, with a signal': () => sf.writeFile(bad, 'x', { signal: new AbortController().signal }),
    'writeFile, queued': () => {
      sf.writeFile(bad, 'x').catch(nothing)
      return sf.writeFile(bad, 'y')
    },
    'writeFile, from a stream': () => sf.writeFile(bad, fs.createReadStream(other)),
    withShadowFile: () => sf.withShadowFile(bad, nothing),
    withShadowFiles: () => sf.withShadowFiles([other, bad], nothing),
    withTransaction: () => sf.withTransaction([other, bad], (tx) => tx.writeFile(bad, 'x')),
    updateText: () => sf.updateText(bad, () => 'x'),
    updateJson: () => sf.updateJson(bad, change),
    'updateJson, coalesced': () => sf.updateJson(bad, change, { coalesce: true }),
    rewriteLines: () => sf.rewriteLines(bad, () => 'x'),
    rewrite: () =>
      sf.rewrite(bad, async function* () {
        yield 'x'
      }),
    fileOrName: () => sf.fileOrName(['sw'], (output) => void output.write('x'))(bad),
    writeFileAtomic: () => writeFileAtomic(bad, 'x'),
  }
  const opens = {
    'ShadowFile.open': () => sf.ShadowFile.open(bad),
    openOutput: () => sf.openOutput(bad),
    openInput: () => sf.openInput(bad),
    readText: () => sf.readText(bad),
    readJson: () => sf.readJson(bad),
    followLines: async () => {
      for await (const _ of sf.followLines(bad)) break
    },
    acquireLock: () => sf.acquireLock(bad),
    withLock: () => sf.withLock(bad, nothing),
  }
  const only = {
    system: {
      sweep: () => sf.sweep(bad),
      'lockfile.lock': () => lockfile.lock(bad),
      'lockfile.check': () => lockfile.check(bad),
      'lockfile.unlock': () => lockfile.unlock(bad),
    },
    ours: {
      inspectLock: () => sf.inspectLock(bad),
      'followLines, after its start': async () => {
        fs.writeFileSync(`${dir}/log`, Buffer.from('good\n\xff\n', 'latin1'))
        for await (const _ of sf.followLines(`${dir}/log`, { from: 'start' }));
      },
    },
    late: {
      write: async () => await (await sf.ShadowFile.open(good)).write(Buffer.alloc(100_000)),
      commit: async () => await (await sf.ShadowFile.open(good)).commit(),
      'Output.commit': async () => await (await sf.openOutput(good)).commit(),
    },
  }

  async function theCaller(call) {
    await call()
  }
  const lacking = []
  for (const [name, call] of Object.entries({
    ...writes,
    ...(trouble !== 'late' && opens),
    ...only[trouble],
  })) {
    try {
      await theCaller(call)
      lacking.push(`${name} did not fail`)
    } catch (error) {
      if (!error.stack.includes('theCaller')) lacking.push(`${name}: ${error.stack}`)
    }
  }
  return lacking
}

test.each([
  ['a system error', 'system'],
  ['an error of ours', 'ours'],
  ['a bad argument', 'argument'],
  ['a failed write or fsync', 'late'],
])('the stack of %s names the caller of every async function', async (_, trouble) => {
  const { dir } = sandbox({ good: '{}\n', other: '{}\n', 'full/f': '' })

  expect(await run(callsWithoutCaller, [dir, trouble])).toEqual([])
})

test("the stack of a blocking function's error names its caller", async () => {
  function main({ sf }, bad) {
    const calls = [
      () => sf.writeFileSync(bad, 'x'),
      () => sf.updateJsonSync(bad, () => {}),
      () => sf.acquireLockSync(bad),
      () => sf.readTextSync(bad),
    ]

    return calls.map(function theCaller(call) {
      try {
        return call()
      } catch (error) {
        return error.stack.includes('theCaller')
      }
    })
  }

  expect(await run(main, [sandbox().at('missing/f')])).toEqual([true, true, true, true])
})

test("a callback's own error keeps its stack", async () => {
  const { file } = sandbox({ f: 'old' })
  const error = Object.assign(new Error('mine'), { code: 'ENOENT' })
  const { stack } = error

  const thrown = await failure(sf.updateText(file, () => Promise.reject(error)))

  expect([thrown === error, thrown.stack]).toEqual([true, stack])
})
