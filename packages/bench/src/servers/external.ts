/** HAProxy or Redis, on a configuration of ours, as a child whose CPU time counts in place of this process's. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import * as Net from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { backend, library } from "./arguments.js"
import { countCpuWith } from "./probe.js"

const host = "127.0.0.1"
const folder = mkdtempSync(join(tmpdir(), "bench-"))

// Neither can pick a port and tell it.
const holder = Net.createServer().listen(0, host)
await once(holder, "listening")
const { port } = holder.address() as Net.AddressInfo
await once(holder.close(), "close")

const configuration = library === "redis"
  ? [`bind ${host}`, `port ${port}`, "save \"\"", "appendonly no", `dir ${folder}`]
  : [
    ...["global", "nbthread 1", "maxconn 100"],
    ...["listen relay", "mode tcp", "option splice-request", "option splice-response"],
    ...["connect", "client", "server"].map((side) => `timeout ${side} 60s`),
    ...[`bind ${host}:${port}`, `server echo ${host}:${backend}`]
  ]
const file = join(folder, "configuration")
writeFileSync(file, `${configuration.join("\n")}\n`)

const [command, ...flags] = library === "redis" ? ["redis-server"] as const : ["haproxy", "-db", "-f"] as const
const child = spawn(command, [...flags, file], { stdio: ["ignore", "ignore", "inherit"] })
process.on("exit", () => {
  child.kill("SIGKILL")
  rmSync(folder, { recursive: true, force: true })
})
child.on("exit", () => process.exit(1))

const threads = `/proc/${child.pid}/task`
countCpuWith(() =>
  readdirSync(threads).reduce((sum, id) => sum + parseInt(readFileSync(`${threads}/${id}/schedstat`, "utf8")) / 1000, 0)
)

const listening = new RegExp(`0100007F:${port.toString(16).padStart(4, "0")} 00000000:0000 0A`, "i")
for (let tries = 0; tries < 500 && !listening.test(readFileSync("/proc/net/tcp", "utf8")); tries++) await setTimeout(20)
console.log(String(port))
