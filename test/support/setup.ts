import { addEqualityTesters, afterEach } from "@effect/vitest"
import { setImmediate } from "node:timers/promises"

addEqualityTesters()

// vitest fails a worker that reads no message for a minute, as one does in a long run of synchronous tests.
afterEach(() => setImmediate())

// No test, and no process that a test starts, may follow the machine's proxy settings.
for (const name of Object.keys(process.env)) {
  if (/_proxy$/i.test(name)) delete process.env[name]
}

// pnpm's launcher sets this, and a program that a test starts would find packages through it that a user's would not.
delete process.env.NODE_PATH
