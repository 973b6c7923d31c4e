// A ctime that has moved is a conflict only if the content or the access has changed.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import xattr from '@napi-rs/xattr'
import * as sf from 'shadowfile'
import { describe, expect, test } from 'vitest'
import { failure, sandbox } from '../support/files.js'
import { needs } from '../support/needs.js'

const MTIME = 1_000_000_000

/** Repeats `change` until the filesystem's clock has ticked. */
function moveCtime(file, change) {
  const { ctimeMs } = fs.statSync(file)
  do change()
  while (fs.statSync(file).ctimeMs === ctimeMs)
}

let tags = 0
const tag = (file) => moveCtime(file, () => xattr.setAttributeSync(file, 'user.indexed', `${tags++}`))

function changeInSecret(file) {
  moveCtime(file, () => {
    const fd = fs.openSync(file, 'r+')
    fs.writeSync(fd, 'X', fs.fstatSync(fd).size - 1)
    fs.futimesSync(fd, MTIME, MTIME)
    fs.closeSync(fd)
  })
}

/** Each calls `meanwhile` during the edit, and leaves a file that ends in 'new'. */
const EDITS = {
  updateText: (file, meanwhile, options?) => sf.updateText(file, () => meanwhile(file) ?? 'new', options),
  updateTextSync: async (file, meanwhile) => sf.updateTextSync(file, () => meanwhile(file) ?? 'new'),
  'updateText with a backup': (file, meanwhile) => EDITS.updateText(file, meanwhile, { backup: '.bak' }),
  rewriteLines: (file, meanwhile) => sf.rewriteLines(file, () => meanwhile(file) ?? 'new'),
  'an append': (file, meanwhile) =>
    sf.withShadowFile(file, (shadow) => shadow.write(meanwhile(file) ?? 'new'), {
      flag: 'a',
      detectConflict: true,
    }),
  'a transaction': (file, meanwhile) =>
    sf.withTransaction([file, `${file}2`], async (tx) => {
      await tx.updateText(file, () => meanwhile(file) ?? 'new')
      await tx.writeFile(`${file}2`, 'new')
    }),
}

describe.each([
  ['small', 10],
  ['large', 1_500_000],
])('a %s file', (_, size) => {
  function given() {
    const box = sandbox({ f: 'o'.repeat(size) })
    fs.utimesSync(box.file, MTIME, MTIME)
    return box
  }

  test.each(Object.keys(EDITS))("%s goes on after an indexer's attribute, and keeps it", async (name) => {
    const { file, read } = given()

    await EDITS[name](file, tag)

    expect([read('f').slice(-3), xattr.listAttributesSync(file)]).toEqual(['new', ['user.indexed']])
  })

  test.each(Object.keys(EDITS))('%s refuses a change whose mtime was put back', async (name) => {
    const { file, read } = given()

    const { code } = await failure(EDITS[name](file, changeInSecret))

    expect([code, read('f').slice(-2)]).toEqual(['ECONFLICT', 'oX'])
  })
})

test('a change of the ACL that leaves the mode alone is a conflict', async (context) => {
  needs(context, 'Linux', 'setfacl')
  const { file, read } = sandbox({ f: 'old' })
  const setAcl = (entry) => execFileSync('setfacl', ['-m', entry, file])
  setAcl('u:1234:r')

  const { code } = await failure(EDITS.updateText(file, () => moveCtime(file, () => setAcl('u:1234:-'))))

  expect([code, read('f')]).toEqual(['ECONFLICT', 'old'])
})
