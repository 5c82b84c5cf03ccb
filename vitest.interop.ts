import { mergeConfig } from "vitest/config"
import { shared } from "./vitest.shared.js"

export default mergeConfig(shared, {
  test: { projects: [{ extends: true, test: { name: "interop", include: ["test/interop/**/*.test.ts"] } }] }
})
