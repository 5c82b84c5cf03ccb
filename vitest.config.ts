import { mergeConfig } from "vitest/config"
import { shared } from "./vitest.shared.js"
import projects from "./vitest.workspace.js"

export default mergeConfig(shared, { test: { projects, maxWorkers: 2 } })
