// What can happen to the files between a crash and its recovery.
import fs from 'node:fs'
import * as sf from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { hash } from '../../src/sys/names.js'
import { leaveCrashes } from '../crash/crashes.js'
import { cleanUp, filesIn, litterIn, NAMES, NEW, OLD } from '../crash/transfer.js'
import { NEW_MOUNTS, NOBODY, run } from '../support/child.js'
import { failure, modeOf, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

async function crashed(moment, options = {}) {
  const box = sandbox()
  await leaveCrashes([box.dir, moment, options])

  const find = (pattern) => box.at(litterIn(box.dir).find((name) => pattern.test(name)))
  const recover = (name) => sf.withLock(box.at(`${name}.lock`), () => {}, { timeout: 0 })
  return { ...box, find, recover }
}

/** Every name but the locks', with its content. */
const snapshot = (dir) =>
  fs
    .readdirSync(dir, { recursive: true })
    .filter((name) => !name.endsWith('.lock'))
    .sort()
    .map((name) => [
      name,
      fs.lstatSync(`${dir}/${name}`).isFile() && fs.readFileSync(`${dir}/${name}`, 'utf8'),
    ])

/** Changes a journal or a pointer, and gives it the right checksum. */
function forge(file, change) {
  const fields = JSON.parse(fs.readFileSync(file, 'utf8').split('\n')[0])
  change(fields)

  const line = JSON.stringify(fields)
  fs.writeFileSync(file, `${line}\n${hash(line)}\n`)
}

describe('recovery', () => {
  test('comes before the read of the call that does it', async () => {
    const { dir, at } = await crashed('after the commit')

    sf.updateTextSync(at('sub/b'), (text) => `${text}+`)
    expect([filesIn(dir), litterIn(dir)]).toEqual([{ ...NEW, 'sub/b': 'C+' }, []])
  })

  test('needs no lock files', async () => {
    const { dir, at, recover } = await crashed('between the renames')
    for (const name of NAMES) fs.rmSync(at(`${name}.lock`))

    await recover('sub/c')
    expect([filesIn(dir), litterIn(dir)]).toEqual([NEW, []])
  })

  test("works under a lock path of the caller's choice", async () => {
    const lock = { path: sandbox().at('all.pid') }
    const { dir, at } = await crashed('between the renames', { lock })

    await sf.updateText(at('a'), String, { lock })
    expect([filesIn(dir), litterIn(dir)]).toEqual([NEW, []])
  })

  test("is done by sweep where the name of each file's lock is taken", async () => {
    const { dir, at, read } = await crashed('between the renames', {
      lock: { path: sandbox().at('all.pid') },
    })
    for (const name of NAMES) fs.writeFileSync(at(`${name}.lock`), 'GEM')

    await sf.sweep(dir)
    expect([filesIn(dir), read('a.lock')]).toEqual([NEW, 'GEM'])
    expect(litterIn(dir).filter((name) => !name.endsWith('.lock'))).toEqual([])
  })

  test("is done by sweep although another transaction's pointer is damaged", async () => {
    const { dir, at } = await crashed('between the renames')
    fs.writeFileSync(at('.0.pointer.shadow'), 'junk')

    expect(await failure(sf.sweep(dir))).toMatchObject({ code: 'EJOURNAL', path: at('.0.pointer.shadow') })
    expect(filesIn(dir)).toEqual(NEW)
  })

  test('works in a copy of the tree, and leaves the original alone', async () => {
    const { dir } = await crashed('between the renames')
    const [copy, before] = [sandbox().dir, snapshot(dir)]
    fs.cpSync(dir, copy, { recursive: true })

    await sf.sweep(`${copy}/sub`)
    expect([filesIn(copy), litterIn(copy), snapshot(dir)]).toEqual([NEW, [], before])
  })

  test('is not done by inspectLock or a dry sweep, which report it', async () => {
    const { dir, at, find } = await crashed('between the renames')
    const before = snapshot(dir)

    const { transaction } = await sf.inspectLock(at('sub/b.lock'))
    expect(transaction).toEqual({ committed: true, files: NAMES.map(at), journal: find(/commit/) })
    expect(await sf.sweep(dir, { dryRun: true })).toEqual([at('.a.pointer.shadow')])
    expect(snapshot(dir)).toEqual(before)
  })

  test.for(['after the commit', 'while turning back'])(
    'can be done by another user of a shared directory, after a crash %s',
    async (moment, context) => {
      needs(context, 'root')
      const { dir, at } = await crashed(moment)
      for (const each of [dir, at('sub')]) fs.chmodSync(each, 0o777)

      const recover = async ({ sf, becomeNobody }, lock) => {
        await becomeNobody()
        return sf.withLock(lock, () => true)
      }
      await run(recover, [at('a.lock')])
      expect([filesIn(dir), litterIn(dir)]).toEqual([moment === 'after the commit' ? NEW : OLD, []])
    },
  )

  test("waits for the journal's filesystem to be mounted", async (context) => {
    needs(context, 'namespaces')
    const { dir } = sandbox()

    async function main({ sf, fs, sh, require, intercept, attempt }, dir) {
      const { cutOffAt } = require('../crash/steps.js')
      const [a, b] = [`${dir}/mount/a`, `${dir}/b`]
      sh('cd "$1"; mkdir disk mount; mount -t tmpfs none disk; mount --bind disk mount', dir)

      let hook = cutOffAt((call, [, to]) => call === 'rename' && to === b)
      intercept((...call) => hook?.(...call))
      await attempt(() =>
        sf.withTransaction([a, b], (tx) => Promise.all([tx.writeFile(a, 'new'), tx.writeFile(b, 'new')])),
      )
      hook = undefined

      sh('cd "$1"; rm b.lock disk/a.lock; umount mount', dir)
      const { code, message } = await attempt(() => sf.withLock(`${b}.lock`, () => {}))
      sh('cd "$1"; mount --bind disk mount', dir)
      return [code, message, await sf.withLock(`${b}.lock`, () => fs.readFileSync(b, 'utf8'))]
    }

    const outcome = await run(main, [dir], { prefix: NEW_MOUNTS })
    expect(outcome).toEqual(['EJOURNAL', expect.stringContaining('not mounted'), 'new'])
  })
})

describe('a file that someone changed after the crash', () => {
  test.each([
    ['edited', 'a', 'theirs', 'A1'],
    ['edited to the same size', 'a', 'Z', 'A1'],
    ['deleted', 'a', null, 'A1'],
    ['created', 'sub/b', 'theirs', 'C'],
    ['edited, where it was to be removed,', 'sub/c', 'theirs', undefined],
  ])('and that was %s stays so, and one call is told', async (_, name, theirs, ours) => {
    const { dir, at, recover } = await crashed('after the commit')
    if (theirs) fs.writeFileSync(at(name), theirs)
    else fs.rmSync(at(name))

    const error = await failure(recover('sub/b'))
    expect(error).toMatchObject({ code: 'ECONFLICT', path: at(name) })
    expect(error.stagedPath && fs.readFileSync(error.stagedPath, 'utf8')).toBe(ours)
    expect(error.message).toContain(error.stagedPath ?? 'was to remove')

    expect((await cleanUp(dir)).map(at)).toEqual(ours ? [error.stagedPath] : [])
    expect(filesIn(dir)).toEqual({ ...NEW, [name]: theirs })
  })

  test('is no conflict if it was only touched, or had its new version already', async () => {
    const [touched, edited] = [await crashed('after the commit'), await crashed('after the renames')]
    fs.utimesSync(touched.at('a'), 1, 1)
    fs.writeFileSync(edited.at('a'), 'theirs')

    for (const { recover } of [touched, edited]) await recover('a')
    expect([filesIn(touched.dir), filesIn(edited.dir)]).toEqual([NEW, { ...NEW, a: 'theirs' }])
  })

  test('keeps a mode that it was given, which is no conflict if the whole tree got it', async () => {
    const [one, all] = [await crashed('after the commit'), await crashed('after the commit')]
    for (const file of [one.at('a'), all.at('a'), all.find(/^\.a\..*\.new\./)]) fs.chmodSync(file, 0o600)

    expect(await failure(one.recover('a'))).toMatchObject({ code: 'ECONFLICT', path: one.at('a') })
    await all.recover('a')
    expect([modeOf(one.at('a')), modeOf(all.at('a')), filesIn(all.dir)]).toEqual([0o600, 0o600, NEW])
  })

  test('is still reported if the recovery that set our version aside was cut off', async () => {
    const { at, find, recover } = await crashed('after the commit')
    const staged = find(/^\.a\..*\.new\./)
    const kept = staged.replace(/shadow$/, 'kept')
    fs.writeFileSync(at('a'), 'theirs')
    fs.renameSync(staged, kept)

    expect(await failure(recover('a'))).toMatchObject({ code: 'ECONFLICT', stagedPath: kept })
  })

  test.each([
    ['large', 'x'.repeat(2 ** 20 + 1), 0o644],
    ['private', 'secret', 0o640],
  ])('is noticed when it is %s, although its size and mtime are the same', async (_, text, mode) => {
    const { at, list, read } = sandbox({ a: text, b: text })
    for (const name of list()) fs.chmodSync(at(name), mode)
    fs.utimesSync(at('b'), 1, 1)
    const crash = async ({ sf, require, intercept, attempt }, paths) => {
      intercept(
        require('../crash/steps.js').cutOffAt((call, [, to]) => call === 'rename' && paths.includes(to)),
      )
      const append = (files) => files.map((file) => file.write('!'))
      return (await attempt(() => sf.withShadowFiles(paths, append, { lock: true, flag: 'a' }))).code
    }
    expect(await run(crash, [[at('a'), at('b')]])).toBe('EIO')

    fs.writeFileSync(at('b'), 'y', { flag: 'r+' })
    fs.utimesSync(at('b'), 1, 1)
    expect(await failure(sf.withLock(at('a.lock'), () => {}))).toMatchObject({
      code: 'ECONFLICT',
      path: at('b'),
    })
    expect([read('a').at(-1), read('b').at(0), read('b').length]).toEqual(['!', 'y', text.length])
  })
})

describe('EJOURNAL names the file, and nothing is changed or deleted', () => {
  const [JOURNAL, POINTER] = [/commit/, /\.a\.pointer/]
  const replaceWith = (make) => (file) => {
    fs.renameSync(file, `${file}.real`)
    make(file)
  }

  test.each([
    ['an empty journal', JOURNAL, (file) => fs.truncateSync(file)],
    ['half a journal', JOURNAL, (file) => fs.truncateSync(file, 200)],
    ['a journal of a later version', JOURNAL, (file) => forge(file, (it) => it.version++), 'later release'],
    [
      "another transaction's journal",
      JOURNAL,
      (file) => forge(file, (it) => Object.assign(it, { id: '0'.repeat(16) })),
    ],
    [
      'a journal that names a bystander',
      JOURNAL,
      (file) => forge(file, ({ files }) => files.push({ ...files[2], path: 'bystander' })),
      'does not point back',
    ],
    ['a symlink for a journal', JOURNAL, replaceWith((file) => fs.symlinkSync(`${file}.real`, file))],
    ['an empty pointer', POINTER, (file) => fs.truncateSync(file)],
    ["another program's file for a pointer", POINTER, (file) => fs.writeFileSync(file, '{"version":1}\n')],
    ['a directory for a pointer', POINTER, replaceWith(fs.mkdirSync)],
    [
      'a pointer that takes a bystander for its writer',
      POINTER,
      (file) => forge(file, (it) => Object.assign(it, { writer: 'bystander' })),
    ],
  ])('for %s', async (_, pattern, spoil, words = '') => {
    const { dir, at, find, recover } = await crashed('after the commit')
    const file = find(pattern)
    fs.writeFileSync(at('bystander'), 'C')
    spoil(file)
    const before = snapshot(dir)

    for (const work of [...NAMES.map((name) => () => recover(name)), () => sf.sweep(`${dir}/sub`)]) {
      const { code, message } = await failure(work)
      expect([code, message.includes(`'${file}'`), message]).toEqual([
        'EJOURNAL',
        true,
        expect.stringContaining(words),
      ])
    }
    expect(snapshot(dir)).toEqual(before)
  })

  test('for a directory that is gone, until the journal is removed as it advises', async () => {
    const { at, find, recover, contents } = await crashed('after the commit')
    fs.rmSync(at('sub'), { recursive: true })

    const error = await failure(recover('a'))
    expect(error).toMatchObject({ code: 'EJOURNAL', path: find(JOURNAL) })

    fs.rmSync(error.path)
    await recover('a')
    expect(Object.entries(contents()).map(([name, text]) => [name.replace(/\w{16}/, 'ID'), text])).toEqual([
      ['.a.ID.new.kept', 'A1'],
      ['.a.ID.old.kept', 'A'],
      ['a', 'A'],
    ])
  })

  test("for a stranger's pointer in a sticky directory", async (context) => {
    needs(context, 'root')
    const { dir, find, recover } = await crashed('after the commit')
    fs.chmodSync(dir, 0o1777)
    fs.chownSync(find(POINTER), NOBODY, NOBODY)

    expect(await failure(recover('a'))).toMatchObject({ code: 'EJOURNAL', path: find(POINTER) })
    expect(filesIn(dir)).toEqual(OLD)
  })
})
