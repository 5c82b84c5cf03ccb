import { existsSync, readFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import type { Plugin, ViteUserConfig } from "vitest/config"

const inRepository = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

/** `EFFECT=4` runs the same tests on Effect 4. */
export const major: "v3" | "v4" = process.env.EFFECT === "4" ? "v4" : "v3"
const tsconfig = inRepository(major === "v3" ? "tsconfig.json" : "tsconfig.v4.json")

const { paths } = (JSON.parse(readFileSync(tsconfig, "utf8")) as {
  compilerOptions: { paths: Record<string, Array<string>> }
}).compilerOptions

const candidates = (specifier: string): Array<string> =>
  Object.entries(paths).flatMap(([pattern, targets]) => {
    const match = new RegExp(`^${pattern.replace("*", "(.*)")}$`).exec(specifier)
    return match === null ? [] : targets.map((target) => inRepository(target.replace("*", match[1] ?? "")))
  })

/** The file that the compiler's `paths` give for a specifier, if any. */
export const sourceOf = (specifier: string): string | undefined =>
  candidates(specifier).find((path) => existsSync(path))

/** Tests get the source of the entry points, and the Effect that the compiler would give them. */
const compilerPaths: Plugin = {
  name: "compiler-paths",
  enforce: "pre",
  resolveId(specifier, importer) {
    const file = sourceOf(specifier)
    return file === undefined ? undefined : this.resolve(file, importer)
  }
}

export const shared: ViteUserConfig = {
  plugins: [compilerPaths],
  test: {
    setupFiles: ["test/support/setup.ts"],
    // For the programs that tests start.
    env: { TSX_TSCONFIG_PATH: tsconfig },
    testTimeout: 120_000,
    hookTimeout: 60_000
  }
}
