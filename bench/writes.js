import assert from 'node:assert/strict'
import fs from 'node:fs'
import * as floor from './floor.js'
import * as stall from './stall.js'

const DATA = Array.from({ length: 1000 }, (_, i) => Buffer.alloc(4096, `${i} `))
const pick = (name, get) => async () => get(await import(name))
const ours = (name, options) => pick('shadowfile', (sf) => (file, data) => sf[name](file, data, options))
const bare = (replace, durability) => async () => (file, data) => replace(file, data, durability)

const WRITERS = {
  shadowfile: ours('writeFile'),
  "shadowfile, 'file'": ours('writeFile', { durability: 'file' }),
  'write-file-atomic': pick('write-file-atomic', (module) => module.default),
  atomically: pick('atomically', (module) => module.writeFile),
  'fast-write-atomic': pick('fast-write-atomic', (module) => module.default.promise),
}

/** Gives each writer the same work. */
const doing = (work, writers) =>
  Object.fromEntries(
    Object.entries(writers).map(([label, load]) => [label, async () => work.bind(null, await load())]),
  )

const times = (count, each) => Array.from({ length: count }, (_, i) => each(i))
const oneFile = {
  unit: 'µs',
  prepare: ({ file }) => fs.writeFileSync(file, 'old'),
  check({ dir, file, count }) {
    assert.deepEqual([fs.readdirSync(dir), fs.readFileSync(file)], [['file'], DATA[count - 1]])
  },
}

const oneByOne = async (write, { file, count }) => {
  for (let i = 0; i < count; i++) await write(file, DATA[i])
}
const fsSafe = pick(
  './node24/fs-safe.js',
  ({ replaceFileAtomic }) =>
    (filePath, content) =>
      replaceFileAtomic({
        filePath,
        content,
        preserveExistingMode: true,
        syncTempFile: true,
        syncParentDir: true,
      }),
)

const updates = (coalesce) =>
  pick(
    'shadowfile',
    ({ updateJson }) =>
      ({ file, count }) =>
        Promise.all(
          times(count, () =>
            updateJson(file, (value) => value.count++, { coalesce, lock: { timeout: Infinity } }),
          ),
        ),
  )

export const scenarios = {
  async: {
    ...oneFile,
    title: '4 KiB replace, async',
    bothWays: true,
    inChart: true,
    count: 200,
    rounds: 21,
    warmUps: 3,
    contenders: doing(oneByOne, {
      ...WRITERS,
      'floor, same calls': pick('@napi-rs/xattr', ({ listAttributesSync }) =>
        floor.replaceWithLookups.bind(null, listAttributesSync),
      ),
    }),
    comparisons: [
      ["shadowfile, 'file'", 'write-file-atomic'],
      ["shadowfile, 'file'", 'atomically'],
      ['shadowfile', 'write-file-atomic'],
      ['floor, same calls', 'write-file-atomic'],
    ],
  },
  'fs-safe': {
    ...oneFile,
    title: '4 KiB replace, async, Node 24',
    needsNode24: true,
    bothWays: true,
    inChart: true,
    count: 200,
    rounds: 21,
    warmUps: 3,
    contenders: doing(oneByOne, { shadowfile: WRITERS.shadowfile, '@openclaw/fs-safe': fsSafe }),
    comparisons: [['shadowfile', '@openclaw/fs-safe']],
  },
  blocking: {
    ...oneFile,
    title: '4 KiB replace, blocking',
    bothWays: true,
    count: 200,
    rounds: 21,
    warmUps: 3,
    contenders: doing(
      (write, { file, count }) => {
        for (let i = 0; i < count; i++) write(file, DATA[i])
      },
      {
        shadowfile: ours('writeFileSync'),
        "shadowfile, 'file'": ours('writeFileSync', { durability: 'file' }),
        "shadowfile, 'none'": ours('writeFileSync', { durability: 'none' }),
        'write-file-atomic': pick('write-file-atomic', (module) => module.default.sync),
        atomically: pick('atomically', (module) => module.writeFileSync),
        floor: bare(floor.replaceSync, 'full'),
        "floor, 'file'": bare(floor.replaceSync, 'file'),
        "floor, 'none'": bare(floor.replaceSync, 'none'),
      },
    ),
    comparisons: [
      ["shadowfile, 'file'", 'write-file-atomic'],
      ["shadowfile, 'file'", 'atomically'],
    ],
  },
  many: {
    title: '300 files at once, each',
    bothWays: true,
    inChart: true,
    unit: 'µs',
    count: 300,
    rounds: 21,
    warmUps: 3,
    prepare: ({ file, count }) => times(count, (i) => fs.writeFileSync(file + i, 'old')),
    check: ({ file, count }) => times(count, (i) => assert.deepEqual(fs.readFileSync(file + i), DATA[i])),
    contenders: {
      ...doing(
        (write, { file, count }) => Promise.all(times(count, (i) => write(file + i, DATA[i]))),
        WRITERS,
      ),
      floor:
        async () =>
        async ({ dir, file, count }) => {
          await Promise.all(times(count, (i) => floor.replace(file + i, DATA[i], 'file')))
          await floor.syncDirectory(dir)
        },
    },
    comparisons: [
      ['shadowfile', 'write-file-atomic'],
      ['shadowfile', 'atomically'],
    ],
  },
  'group-commit': {
    title: '1,000 updateJson calls at once, each',
    unit: 'µs',
    count: 1000,
    rounds: 5,
    prepare: ({ file }) => fs.writeFileSync(file, '{"count":0}'),
    check: ({ file, count }) => assert.equal(fs.readFileSync(file, 'utf8'), `{"count":${count}}`),
    contenders: { 'shadowfile, coalesce': updates(true), 'shadowfile, without': updates(false) },
    comparisons: [['shadowfile, coalesce', 'shadowfile, without']],
  },
  coalesce: {
    ...oneFile,
    title: '1,000 writes to one file at once, each',
    count: 1000,
    rounds: 7,
    contenders: doing((write, { file, count }) => Promise.all(times(count, (i) => write(file, DATA[i]))), {
      'shadowfile, coalesce': ours('writeFile', { coalesce: true }),
      'write-file-atomic': WRITERS['write-file-atomic'],
      steno: pick('steno', ({ Writer }) => {
        let writer
        return (file, data) => {
          writer ??= new Writer(file)
          return writer.write(data)
        }
      }),
    }),
    comparisons: [['shadowfile, coalesce', 'write-file-atomic']],
  },
  ...stall.scenarios,
}
