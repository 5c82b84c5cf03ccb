import { Effect } from "#effect"
import { interruptedExit } from "#effect/test/outcomes"
import { expect, it } from "@effect/vitest"
import { NodeNetwork } from "effect-sockets/node"
import { outcomeOf, readText } from "../conformance/connected.js"
import { through } from "../conformance/dials.js"
import { startScript } from "../support/processes.js"
import { bothLoopbacks, deadAddress, echo, roundTrip, serve } from "../support/servers.js"
import { socksServer } from "../support/socks.js"

const netcat = (args: ReadonlyArray<string>, variables: Record<string, string> = {}) =>
  Effect.gen(function*() {
    const child = yield* startScript("examples/netcat.ts", args, { env: { ...process.env, ...variables } })
    let stdout = ""
    child.process.stdout?.on("data", (chunk) => stdout += String(chunk))
    child.process.stdin?.end("ping")
    return { exit: yield* child.exit, stdout, output: child.output() }
  })

it.scopedLive("netcat follows all_proxy, prints each event with its time, and awaits the reply", () =>
  Effect.gen(function*() {
    const target = yield* serve(
      (client) => Effect.flatMap(readText(client), (text) => client.write(`got ${text}`)),
      bothLoopbacks
    )
    const proxy = yield* socksServer({ login: { username: "ann", password: "s3cret" } })
    const { exit, output, stdout } = yield* netcat([`localhost:${target.port}`], { all_proxy: proxy.uri })
    expect([exit, stdout]).toEqual([0, "got ping"])
    expect(proxy.requests).toEqual([{ host: "localhost", port: target.port }])
    expect([...output.matchAll(/\d+ ms {2}(\w+)/g)].map(([, tag]) => tag).join(" "))
      .toBe("Resolving Resolved Connecting Connected ProxyNegotiating ProxyNegotiated Complete")
    expect(output).not.toContain("s3cret")
  }).pipe(Effect.provide(NodeNetwork.layer)))

it.scopedLive("netcat says why a dial failed, and exits with 1", () =>
  Effect.gen(function*() {
    const address = (yield* deadAddress).toString()
    const { exit, output } = yield* netcat([address])
    expect(exit).toBe(1)
    expect(output).toContain(`connect ${address}: connection refused`)
  }).pipe(Effect.provide(NodeNetwork.layer)))

it.scopedLive("the SOCKS5 server relays by name and by address, reports a refusal, and ends on Ctrl-C", () =>
  Effect.gen(function*() {
    const server = yield* startScript("examples/socks-server.ts", ["127.0.0.1:0"])
    const [, address] = yield* server.waitFor(/SOCKS5 on (\S+)/)
    const { port } = yield* serve(echo, bothLoopbacks)
    for (const host of ["localhost", "127.0.0.1"]) {
      const dial = through(`socks5://${address}`, { host, port: port! })
      expect(yield* Effect.scoped(Effect.flatMap(dial, (connection) => roundTrip(connection, "ping")))).toBe("ping")
    }
    expect(yield* outcomeOf(through(`socks5://${address}`, yield* deadAddress))).toBe("ConnectionRefused")
    server.process.kill("SIGINT")
    expect(yield* server.exit).toBe(interruptedExit)
  }).pipe(Effect.provide(NodeNetwork.layer)))
