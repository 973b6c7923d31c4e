import assert from 'node:assert/strict'
import fs from 'node:fs'

const [OLD, NEW] = ['old\n', 'new\n'].map((line) => line.repeat(256))

const pathsIn = (dir, files) => Array.from({ length: files }, (_, i) => `${dir}/${i}`)

function scenario(files, rounds) {
  const contender = (work) => async () => {
    const sf = await import('shadowfile')
    return ({ dir }) => work(sf, pathsIn(dir, files))
  }
  const singleWrites = (options) =>
    contender(async (sf, paths) => {
      for (const path of paths) await sf.writeFile(path, NEW, options)
    })

  return {
    title: `${files.toLocaleString('en')} files of 1 KiB`,
    unit: 'ms',
    rounds,
    comparisons: [['shadowfile, one transaction', 'shadowfile, single writes with a lock']],
    prepare({ dir }) {
      for (const path of pathsIn(dir, files)) fs.writeFileSync(path, OLD)
    },
    check({ dir }) {
      assert.equal(fs.readdirSync(dir).length, files)
      for (const path of pathsIn(dir, files)) assert.equal(fs.readFileSync(path, 'utf8'), NEW)
    },
    contenders: {
      'shadowfile, one transaction': contender((sf, paths) =>
        sf.withTransaction(paths, async (tx) => {
          for (const path of paths) await tx.writeFile(path, NEW)
        }),
      ),
      'shadowfile, single writes with a lock': singleWrites({ lock: true }),
      'shadowfile, single writes': singleWrites(),
    },
  }
}

/** Makes each fsync take 5 ms longer. Four run at a time, as on Node's thread pool. */
function slowDownFsync() {
  const { fsync } = fs
  const lanes = Array.from({ length: 4 }, () => Promise.resolve())
  let next = 0

  fs.fsync = (fd, callback) => {
    const lane = next++ % lanes.length
    const run = () => new Promise((resolve) => fsync(fd, (error) => setTimeout(resolve, 5, error)))
    lanes[lane] = lanes[lane].then(run).then((error) => queueMicrotask(() => callback(error)))
  }
}

function onSlowDisk(files, order) {
  const each = async (paths, write) => {
    if (order === 'all at once') await Promise.all(paths.map(write))
    else for (const path of paths) await write(path)
  }
  const contender = (work) => async () => {
    slowDownFsync()
    const sf = await import('shadowfile')
    return ({ dir }) => work(sf, pathsIn(dir, files))
  }

  return {
    ...scenario(files, 9),
    title: `${files} files of 1 KiB, ${order}, with 5 ms added to each fsync`,
    contenders: {
      'shadowfile, one transaction': contender((sf, paths) =>
        sf.withTransaction(paths, (tx) => each(paths, (path) => tx.writeFile(path, NEW))),
      ),
      'shadowfile, single writes with a lock': contender((sf, paths) =>
        each(paths, (path) => sf.writeFile(path, NEW, { lock: true })),
      ),
    },
  }
}

export const scenarios = {
  'transaction-2': { ...scenario(2, 41), warmUps: 20 },
  'transaction-100': scenario(100, 9),
  'transaction-1000': scenario(1000, 5),
  'transaction-slow-disk': onSlowDisk(100, 'all at once'),
  'transaction-slow-disk-in-turn': onSlowDisk(100, 'in turn'),
}
