import { fileURLToPath } from "node:url"
import type { ViteUserConfig } from "vitest/config"

const source = (name: string): string => fileURLToPath(new URL(`packages/${name}/src/index.ts`, import.meta.url))

/** Tests import the three public entry points, and get their source. */
export const shared: ViteUserConfig = {
  resolve: {
    alias: [
      { find: /^effect-sockets$/, replacement: source("core") },
      { find: /^effect-sockets\/node$/, replacement: source("node") },
      { find: /^effect-sockets\/testing$/, replacement: source("testing") }
    ]
  },
  test: { setupFiles: ["test/support/setup.ts"], testTimeout: 120_000, hookTimeout: 60_000 }
}
