import fs from 'node:fs'
import { sweep } from 'shadowfile'
import { expect, test } from 'vitest'
import { NEW_PIDS, start } from '../support/child.js'
import { sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const writer = async ({ sf, say, hear }, file) => {
  const shadow = await sf.ShadowFile.open(file)
  await shadow.write('new')
  say(shadow.shadowPath)
  await hear()
  await shadow.commit()
}

test("removes a killed writer's shadow, and neither a live one's nor a user's file", async () => {
  const own = { '.f.shadow': 'mine', '.f.v1-1-2-3.shadow': 'mine', 'f.tmp': 'mine' }
  const { dir, file, contents } = sandbox(own)
  const [dead, live] = [start(writer, [file]), start(writer, [file])]
  const [orphan] = [await dead.next(), await live.next()]
  await dead.kill()
  expect(await sweep(dir, { dryRun: true })).toEqual([orphan])
  expect(await sweep(dir, { olderThan: 0 })).toEqual([orphan])
  live.send()
  expect([await live.exited, contents()]).toEqual([0, { ...own, f: 'new' }])
})

test('sees through a reused PID, and leaves what other programs name after a shadow', async () => {
  const { dir, file } = sandbox()
  const live = start(writer, [file])
  const name = await live.next()
  const earlier = (start) => name.replace(/-\d+(-0-\w+\.shadow)$/, `-${start}$1`)
  fs.writeFileSync(earlier(1), '')
  fs.mkdirSync(earlier(2))
  for (const theirs of [`${earlier(1)}~`, earlier(1).replace('/.f.', '/._.f.')]) fs.writeFileSync(theirs, '')
  expect(await sweep(dir)).toEqual([earlier(1)])
})

test("leaves another container's shadow, unless told an age", async (context) => {
  needs(context, 'namespaces')
  const { dir, file } = sandbox()
  const name = await start(writer, [file], { prefix: NEW_PIDS }).next()
  expect([await sweep(dir), await sweep(dir, { olderThan: 3_600_000 })]).toEqual([[], []])
  expect(await sweep(dir, { olderThan: 0 })).toEqual([name])
})

test('names a missing directory', async () => {
  const { file } = sandbox()
  await expect(sweep(file)).rejects.toMatchObject({ code: 'ENOENT', path: file })
})
