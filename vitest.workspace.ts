import type { TestProjectConfiguration } from "vitest/config"
import { major } from "./vitest.shared.js"

const project = (name: string, include: string): TestProjectConfiguration => ({
  extends: true,
  test: { name, include: [include], exclude: ["**/node_modules/**", `**/${major === "v3" ? "v4" : "v3"}/**`] }
})

const projects: Array<TestProjectConfiguration> = [
  project("core", "packages/core/test/**/*.test.ts"),
  project("node", "packages/node/test/**/*.test.ts"),
  project("testing", "packages/testing/test/**/*.test.ts"),
  project("conformance", "test/conformance/**/*.test.ts"),
  project("runtimes", "test/runtimes/**/*.test.ts"),
  project("system", "test/system/**/*.test.ts"),
  {
    extends: true,
    test: {
      name: "types",
      include: [],
      typecheck: { enabled: true, include: ["test/types/*.test-d.ts"], tsconfig: `test/types/tsconfig.${major}.json` }
    }
  }
]

export default projects
