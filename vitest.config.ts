import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    // Only a hung test gets near these.
    testTimeout: process.env.SOAK ? 3_600_000 : 300_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    // Node loads the build itself, as it does for users.
    server: { deps: { external: [/\/dist\//] } },
  },
})
