import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const inRepository = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url))

/** For a release's conformance tests. Node itself loads the built package, as it does for a user. */
export default defineConfig({
  test: {
    include: ["test/conformance/*.test.ts"],
    setupFiles: ["test/support/setup.ts"],
    server: { deps: { external: [new RegExp(inRepository("dist/").replace(/\W/g, "\\$&"))] } },
    // Programs that the tests start must not get the source either.
    env: { TSX_TSCONFIG_PATH: inRepository("tsconfig.base.json") },
    isolate: false,
    maxWorkers: 2,
    testTimeout: 120_000,
    hookTimeout: 60_000
  }
})
