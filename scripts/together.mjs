// `together.mjs COMMAND...` runs shell commands side by side, one for each core, and fails if any does. They start in
// the order given, so the longest go first. The output of each is printed whole when it ends.
import { spawn } from "node:child_process"
import { availableParallelism } from "node:os"

const waiting = process.argv.slice(2)
const failed = []

const run = (command) =>
  new Promise((resolve) => {
    const started = Date.now()
    const output = []
    const child = spawn(command, { shell: true, stdio: ["ignore", "pipe", "pipe"] })
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (bytes) => output.push(bytes))
    child.on("close", (status) => {
      if (status !== 0) failed.push(command)
      console.log(`-- ${command} (${Math.round((Date.now() - started) / 1000)} s)`)
      process.stdout.write(Buffer.concat(output))
      resolve()
    })
  })

await Promise.all(Array.from({ length: availableParallelism() }, async () => {
  while (waiting.length > 0) await run(waiting.shift())
}))
for (const command of failed) console.error(`Failed: ${command}`)
process.exitCode = failed.length > 0 ? 1 : 0
