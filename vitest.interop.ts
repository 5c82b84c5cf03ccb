import { mergeConfig } from "vitest/config"
import { shared } from "./vitest.shared.js"

const test = { name: "interop", include: ["test/interop/*.test.ts"], setupFiles: ["test/interop/support/isolated.ts"] }

export default mergeConfig(shared, { test: { maxWorkers: 1, projects: [{ extends: true, test }] } })
