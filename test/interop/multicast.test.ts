import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { execFileSync } from "node:child_process"
import { randomUUID } from "node:crypto"
import { start } from "../support/processes.js"
import { peer } from "./support/peers.js"

const ip = (command: string) =>
  Effect.sync(() => execFileSync(peer("ip", "iproute2"), command.split(" "), { encoding: "utf8" }))

const namespace = Effect.acquireRelease(
  Effect.tap(Effect.sync(() => `sockets-${randomUUID()}`), (name) => ip(`netns add ${name}`)),
  (name) => ip(`netns delete ${name}`)
)

/** Two namespaces, each with one end of a veth pair named `wire`, and no other way out. */
const twoHosts = Effect.gen(function*() {
  const [here, there] = [yield* namespace, yield* namespace]
  yield* ip(`-n ${here} link add wire type veth peer name wire netns ${there}`)
  for (const [name, host] of [[here, 1], [there, 2], [there, 3]]) {
    yield* ip(`-n ${name} address add 10.9.0.${host}/24 broadcast + dev wire`)
    yield* ip(`-n ${name} address add fd09::${host}/64 dev wire nodad`)
    yield* ip(`-n ${name} link set wire up`)
    yield* ip(`-n ${name} link set lo up`)
  }
  // IPv6 gets its multicast route only once the link has a carrier.
  for (const name of [here, there]) {
    yield* Effect.repeat(Effect.delay(ip(`-n ${name} -6 route show table local`), 20), {
      until: (routes) => routes.includes("ff00::/8"),
      times: 500
    })
  }
  return { here, there }
})

const expected = (first: string, second: string) => ({
  anySource: { joined: [first, second], left: [] },
  oneSource: { joined: [second], left: [] },
  sent: { there: ["away 5", "looped 6"], here: ["looped"] }
})

for (const driver of ["native", "portable"]) {
  it.scopedLive(`multicast and broadcast go both ways with Python, between two namespaces [${driver}]`, () =>
    Effect.gen(function*() {
      const { here, there } = yield* twoHosts
      const program = [process.execPath, "--import", "tsx", "test/interop/support/multicast-host.ts", driver, there]
      const host = yield* start(peer("ip", "iproute2"), ["netns", "exec", here, ...program])
      const [, heard] = yield* host.waitFor(/heard (.*)\n/)
      expect(JSON.parse(heard!)).toEqual({
        ipv4: expected("10.9.0.2", "10.9.0.3"),
        ipv6: expected("fd09::2", "fd09::3"),
        broadcast: { before: "PermissionDenied", there: "everybody 3" },
        answers: driver === "native"
          ? ["10.9.0.255 answered by 10.9.0.1", "232.1.2.3 answered by 10.9.0.1", "ff35::1234 answered by fd09::1"]
          : undefined
      })
    }))
}
