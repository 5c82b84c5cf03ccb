import { addEqualityTesters } from "@effect/vitest"

addEqualityTesters()

// No test, and no process that a test starts, may follow the machine's proxy settings.
for (const name of Object.keys(process.env)) {
  if (/_proxy$/i.test(name)) delete process.env[name]
}
