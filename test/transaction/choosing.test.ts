// Which way recovery takes the files, who is told, and what it leaves alone.
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { pipeline } from 'node:stream/promises'
import * as sf from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { leaveCrashes } from '../crash/crashes.js'
import { filesIn, litterIn, NAMES, NEW, OLD } from '../crash/transfer.js'
import { launch, NEW_MOUNTS, NEW_PIDS, run, start } from '../support/child.js'
import { BIN } from '../support/cli.js'
import { failure, modeOf, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'
import VERSION_1 from './version-1.json' with { type: 'json' }

async function crashed(moment, options = {}) {
  const box = sandbox()
  await leaveCrashes([box.dir, moment, options])

  const find = (pattern) => box.at(litterIn(box.dir).find((name) => pattern.test(name)))
  return { ...box, find }
}

async function command(args, prefix = []) {
  const child = launch([...prefix, BIN, ...args])
  let stdout = ''
  for await (const text of child.process.stdout) stdout += text
  return { stdout, stderr: await child.stderr(), status: await child.exited }
}

/** Appends to each file in a transaction that is killed before its first rename onto one of them. */
async function killAfterCommit({ sf, intercept }, paths) {
  intercept((call, [, to]) => call === 'rename' && paths.includes(to) && process.kill(process.pid, 'SIGKILL'))
  await sf.withTransaction(paths, (tx) =>
    Promise.all(paths.map((path) => tx.writeFile(path, '!', { flag: 'a' }))),
  )
}

describe('a committed transaction that cannot be completed', () => {
  test.each([
    ['gone', (file) => fs.rmSync(file)],
    ['damaged', (file) => fs.writeFileSync(file, 'A2')],
  ])('is undone if a new version is %s, and the other new versions are kept', async (_, spoil) => {
    const { dir, at, find } = await crashed('after the commit')
    spoil(find(/^\.a\..*\.new\./))
    expect((await sf.inspectLock(at('a.lock'))).transaction.committed).toBe(false)

    const { warnings } = await sf.updateText(at('a'), String)
    const kept = find(/\.b\..*\.new\.kept/)
    expect([filesIn(dir), fs.readFileSync(kept, 'utf8')]).toEqual([OLD, NEW['sub/b']])
    expect(warnings).toEqual([expect.stringMatching(new RegExp(`dropped .* kept in .*${kept}`))])
  })

  test('is stuck if it cannot be undone either, and status says why', async () => {
    const { dir, at, find } = await crashed('after the commit')
    const [next, previous] = [find(/\.b\..*\.new\./), find(/^\.a\..*\.old\./)]
    fs.renameSync(find(/^\.a\..*\.new\./), at('a'))
    for (const path of [next, previous]) fs.rmSync(path)
    const state = () => [filesIn(dir), litterIn(dir).filter((name) => !name.endsWith('.lock'))]
    const before = state()

    const { code, message } = await failure(sf.rewriteLines(at('a'), String))
    const { stdout } = await command(['status', at('sub/c')])
    for (const text of [message, stdout])
      for (const part of ['stuck', `'${next}' is missing`, `'${previous}' is missing`])
        expect(text).toContain(part)
    expect([code, state()]).toEqual(['EJOURNAL', before])
  })

  test.for(['old', 'new'])('is undone where a bind-mounted file gets %s content', async (text, context) => {
    needs(context, 'namespaces')
    const { dir, contents } = sandbox({ a: 'old', b: '', c: 'old', source: 'old' })

    async function main({ sf, sh, attempt }, text) {
      sh('mount --bind source b')
      const write = (tx) => Promise.all([tx.writeFile('a', 'new'), tx.writeFile('b', text), tx.remove('c')])
      const { code, committed } = await attempt(() => sf.withTransaction(['a', 'b', 'c'], write))
      return [code, committed ?? false]
    }

    expect(await run(main, [text], { cwd: dir, prefix: NEW_MOUNTS })).toEqual(['EBUSY', false])
    expect(contents()).toEqual({ a: 'old', b: '', c: 'old', source: 'old' })
  })

  test('is undone by a recovery that finds a file bind-mounted', async (context) => {
    needs(context, 'namespaces')
    const { dir, at, read } = sandbox({ a: 'old', b: 'old', source: 'old' })
    await start(killAfterCommit, [[at('a'), at('b')]]).exited

    async function main({ sf, sh }) {
      sh('mount --bind source b')
      return sf.withLock('a.lock', () => true)
    }

    await run(main, [], { cwd: dir, prefix: NEW_MOUNTS })
    expect([read('a'), read('b'), read('source')]).toEqual(['old', 'old', 'old'])
  })
})

test.each([
  ['its mode', 'key', 0o600],
  ["its directory's mode", 'closed/key', 0o644],
])('the hash of a file that is private by %s is in no file that others can read', async (_, name, mode) => {
  const { dir, at, read } = sandbox({ cert: 'public', [name]: 'secret', 'closed/other': '' })
  fs.chmodSync(at('closed'), 0o700)
  fs.chmodSync(at(name), mode)
  await start(killAfterCommit, [[at('cert'), at(name)]]).exited

  const readable = fs.readdirSync(dir).filter((each) => modeOf(at(each)) & 0o044)
  const isShown = (text) =>
    readable.map(read).join().includes(createHash('sha256').update(text).digest('hex'))
  expect(['public', 'secret', 'secret!'].map(isShown)).toEqual([true, false, false])

  fs.utimesSync(at(name), 1, 1)
  await sf.sweep(dir)
  expect([read('cert'), read(name)]).toEqual(['public!', 'secret!'])
})

test("a version 1 whose journal's directory is gone keeps its staged versions", async () => {
  const stored = Object.entries(VERSION_1).filter(([name, text]) => name.startsWith('sub/') && text)
  const { dir, at } = sandbox(Object.fromEntries(stored))

  await sf.withLock(at('sub/b.lock'), () => {})
  const kept = litterIn(dir).find((name) => name.endsWith('.new.kept'))
  expect(fs.readFileSync(at(kept), 'utf8')).toBe(NEW['sub/b'])
})

describe('a call without a lock', () => {
  test.each(
    Object.entries({
      rewriteLines: (path) => sf.rewriteLines(path, (line) => `${line}+`),
      updateText: (path) => sf.updateText(path, (text) => `${text}+`, { lock: false }),
      updateTextSync: (path) => sf.updateTextSync(path, (text) => `${text}+`, { lock: false }),
      'an append': (path) => sf.writeFile(path, '+', { flag: 'a' }),
      'a blocking append': (path) => sf.writeFileSync(path, '+', { flag: 'a' }),
      "flag 'r+'": (path) => sf.writeFile(path, 'A1+', { flag: 'r+' }),
    }),
  )('recovers first and says so, if it builds on the content: %s', async (_, call) => {
    const { dir, at } = await crashed('after the commit')

    const { warnings } = await call(at('a'))
    expect([filesIn(dir), litterIn(dir)]).toEqual([{ ...NEW, a: 'A1+' }, []])
    expect(warnings).toEqual([
      expect.stringContaining(`completed an interrupted transaction on '${at('a')}'`),
    ])
  })

  test('does not if it is a plain write', async () => {
    const { dir, at } = await crashed('after the commit')

    await sf.writeFile(at('a'), 'theirs')
    expect(filesIn(dir)).toEqual({ ...OLD, a: 'theirs' })
  })
})

test.each([
  ['after the commit', 'completed'],
  ['before the commit', 'dropped'],
])(
  'after a crash %s, a call without a result says on stderr that it %s the transaction',
  async (moment, word) => {
    const { at } = await crashed(moment)
    const child = start(({ sf }, lock) => sf.withLock(lock, () => {}), [at('a.lock')])

    expect(await child.stderr()).toContain(`ShadowFileWarning: Recovery ${word} an interrupted transaction`)
  },
)

test('inspectLock, status and withLock find the transaction of a symlinked file', async () => {
  const { dir, at } = await crashed('between the renames')
  const link = sandbox().at('link')
  fs.symlinkSync(at('a'), link)

  expect((await sf.inspectLock(`${link}.lock`)).transaction.files).toEqual(NAMES.map(at))
  for (const name of [link, `${link}.lock`])
    expect((await command(['status', name])).stdout).toContain('complete it')

  expect(await sf.withLock(`${link}.lock`, () => filesIn(dir))).toEqual(NEW)
})

describe('clean from another container, for a transaction under a lock path of its own,', () => {
  test.for(['.commit.shadow', '/b'])(
    'leaves it alone while it is about to rename to %s',
    async (ending, context) => {
      needs(context, 'namespaces')
      const { dir, contents } = sandbox({ a: 'old', b: 'old' })

      async function main({ sf, intercept, say, hearSync }, ending, path) {
        intercept((call, [, to]) => call === 'rename' && to.endsWith(ending) && hearSync(say('paused')))
        const write = (tx) => Promise.all([tx.writeFile('a', 'new'), tx.writeFile('b', 'new')])
        await sf.withTransaction(['a', 'b'], write, { lock: { path } })
      }

      const locks = sandbox()
      const owner = start(main, [ending, locks.at('all.pid')], { cwd: dir })
      await owner.next()

      const hidingLock = [...NEW_PIDS, 'sh', '-c', `mount -t tmpfs none ${locks.dir} && exec "$@"`, 'sh']
      for (const prefix of ending === '/b' ? [NEW_PIDS] : [NEW_PIDS, hidingLock])
        expect((await command(['clean', dir], prefix)).status).toBe(75)

      owner.send()
      expect([await owner.exited, contents()]).toEqual([0, { a: 'new', b: 'new' }])
    },
  )
})

test("sweep and recovery pass over other programs' files whose names are made from ours", async () => {
  const { dir, at, list } = await crashed('after the commit')
  const theirs = []

  for (const name of list().filter((each) => each.endsWith('.shadow'))) {
    const conflict = ' (conflicted copy)'
    const copies = [
      `${name}~`,
      `${name}.bak`,
      name.replace(/\.shadow$/, `${conflict}$&`),
      name.replace(/^\.\w+/, `$&${conflict}`),
    ]
    for (const copy of copies) fs.copyFileSync(at(name), at(copy))
    fs.writeFileSync(at(`._${name}`), '\0\x05\x16\x07')
    fs.symlinkSync('user@host', at(`.#${name}`))
    fs.mkdirSync(at(`.d${name}`))
    theirs.push(...copies, `._${name}`, `.#${name}`, `.d${name}`)
  }

  const absence = litterIn(dir).find((name) => /\.b\..*\.old\./.test(name))
  fs.writeFileSync(at(`${absence}/.DS_Store`), '')

  expect((await command(['clean', dir])).status).toBe(0)
  expect([filesIn(dir), list()]).toEqual([NEW, [...theirs, 'a', 'sub'].sort()])
  expect(litterIn(dir).filter((name) => name.startsWith('sub/'))).toEqual([
    expect.stringMatching(/\.kept$/),
    expect.stringMatching(/\.kept\/\.DS_Store$/),
  ])
})

test('a commit makes one fsync for each file, and a few more', async () => {
  const names = Array.from({ length: 30 }, (_, index) => `f${index}`)

  async function main({ sf, intercept }, names) {
    let count = 0
    intercept((call) => call === 'fsync' && count++)
    await sf.withTransaction(names, (tx) => Promise.all(names.map((name) => tx.writeFile(name, 'new'))))
    return count - names.length
  }

  expect(await run(main, [names], { cwd: sandbox().dir })).toBe(6)
})

/** Appends to two files in a transaction that is killed when the first has its new version. */
async function killBetweenRenames({ sf, fs, intercept }, [first, second]) {
  intercept((call, [from, to]) => {
    if (call !== 'rename' || to !== first) return
    fs.renameSync(from, to)
    process.kill(process.pid, 'SIGKILL')
  })
  await sf.withTransaction([first, second], (tx) =>
    Promise.all([first, second].map((path) => tx.writeFile(path, '!', { flag: 'a' }))),
  )
}

async function halfDone() {
  const box = sandbox({ a: 'old', b: 'old' })
  await start(killBetweenRenames, [[box.at('a'), box.at('b')]]).exited
  expect([box.read('a'), box.read('b')]).toEqual(['old!', 'old'])
  return box
}

describe.each([{}, { lock: true }])(
  'fileOrName with %j refuses an input that recovery has replaced:',
  (options) => {
    test.each([
      ['a stream', (path) => fs.createReadStream(path, { fd: fs.openSync(path) })],
      ['a FileHandle', (path) => fs.promises.open(path)],
    ])('%s', async (_, open) => {
      const { at, contents } = await halfDone()
      const copy = sf.fileOrName(['r', 'sw'], (input, output) => pipeline(input, output), options)
      const input = await open(at('b'))

      const { code } = await failure(copy(input, at('b')))
      await input.close()
      expect([code, contents()]).toEqual(['ECONFLICT', { a: 'old!', b: 'old!' }])
    })
  },
)

test('a conflict during an undo does not offer the old content as the new', async () => {
  const { at, read } = await halfDone()
  for (const [name, text] of Object.entries({ a: 'old', b: 'mine' })) {
    fs.rmSync(at(name))
    fs.writeFileSync(at(name), text)
  }

  const { code, message, stagedPath } = await failure(sf.withLock(at('a.lock'), () => {}))
  expect([code, stagedPath, read('a'), read('b')]).toEqual(['ECONFLICT', undefined, 'old', 'mine'])
  expect(message).toMatch(/The old content of .* was undone/)
})

test.each([
  ['exits', async ({ sf }) => process.exit(sf.withLockSync('b.lock', () => 0))],
  ['throws', async ({ sf }) => setImmediate(() => sf.updateTextSync('b', JSON.parse)) && undefined],
])('a blocking caller that then %s is still told of the recovery', async (_, main) => {
  const { dir, read } = await halfDone()

  const stderr = await start(main, [], { cwd: dir }).stderr()
  expect([stderr.match(/Recovery completed/g)?.length, read('b')]).toEqual([1, 'old!'])
})

test('a user who may not rename in a sticky directory changes none of the files', async (context) => {
  needs(context, 'root')
  const { dir, at, read } = sandbox({ 'open/a': 'old', 'sticky/b': 'old' })
  const modes = { '.': 0o755, open: 0o777, sticky: 0o1777, 'open/a': 0o666, 'sticky/b': 0o666 }
  for (const [name, mode] of Object.entries(modes)) fs.chmodSync(at(name), mode)
  await start(killAfterCommit, [[at('open/a'), at('sticky/b')]]).exited

  async function main({ sf, becomeNobody, attempt }) {
    await becomeNobody()
    return attempt(() => sf.withLock('open/a.lock', () => {}))
  }

  expect((await run(main, [], { cwd: dir })).message).toContain('only uid 0 may recover')
  expect([read('open/a'), read('sticky/b')]).toEqual(['old', 'old'])
})

test('where every rename gives EXDEV, a transaction fails and does not block its files', async () => {
  const { dir, contents } = sandbox({ a: 'old', b: 'old' })

  async function main({ sf, intercept, attempt }) {
    intercept((call) => (call === 'rename' ? 'EXDEV' : undefined))
    const write = (tx) => Promise.all(['a', 'b'].map((name) => tx.writeFile(name, 'new')))
    const { code } = await attempt(() => sf.withTransaction(['a', 'b'], write))

    for (const name of ['a', 'b']) await sf.updateText(name, (text) => `${text}!`, { replace: 'auto' })
    return code
  }

  expect([await run(main, [], { cwd: dir }), contents()]).toEqual(['EXDEV', { a: 'old!', b: 'old!' }])
})
