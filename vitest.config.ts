import { writeFileSync } from 'node:fs'
import { defineConfig } from 'vitest/config'
import { asFunction, resolveInlined } from './build/inlined.js'

const { SKIPPED_LIST } = process.env

/** Tells .ci/run which files skipped a test. */
const listSkipped = {
  onTestRunEnd(files) {
    const skipping = files.filter((file) => [...file.children.allTests('skipped')].length > 0)
    writeFileSync(SKIPPED_LIST, skipping.map((file) => `${file.moduleId}\n`).join(''))
  },
}

/** For the tests that import the source. */
const inlinedFiles = {
  name: 'inlined files',
  resolveId: (id) => (id.startsWith('inline:') ? id : undefined),
  load: (id) => (id.startsWith('inline:') ? asFunction(resolveInlined(id)) : undefined),
}

export default defineConfig({
  plugins: [inlinedFiles],
  test: {
    // Only a hung test gets near these.
    testTimeout: process.env.SOAK ? 3_600_000 : 300_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    ...(SKIPPED_LIST && { reporters: ['default', listSkipped] }),
    // Node loads the build itself, as it does for users.
    server: { deps: { external: [/\/dist\//] } },
  },
})
