import { Effect } from "#effect"
import { expect, layer } from "@effect/vitest"
import { Client, Datagram } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { existsSync } from "node:fs"
import { readText, text } from "../conformance/connected.js"
import { socketPath } from "../conformance/harness.js"
import { freePort, start } from "../support/processes.js"
import { roundTrip } from "../support/servers.js"
import { peer } from "./support/peers.js"

const slow = 120_000
const freeAddress = Effect.map(freePort, (port) => `127.0.0.1:${port}`)

/** Opens the sockets, and starts the program when its first client comes. */
const activate = (addresses: ReadonlyArray<string>, flags: ReadonlyArray<string>, program: string) =>
  Effect.tap(
    start(peer("systemd-socket-activate", "systemd"), [
      ...addresses.map((address) => `--listen=${address}`),
      ...flags,
      ...[process.execPath, "--import", "tsx", program]
    ]),
    (manager) => manager.waitFor(new RegExp(`Listening on .* as ${addresses.length + 2}`))
  )

const reporter = "test/system/programs/activated.ts"

layer(NodeNetwork.layerNative, { excludeTestServices: true })("systemd-socket-activate", (it) => {
  it.scoped(
    "passes named TCP and Unix listeners, and the client that woke the program is served",
    () =>
      Effect.gen(function*() {
        const [address, path] = [yield* freeAddress, yield* socketPath]
        const program = yield* activate([address, path], ["--fdname=web:admin"], reporter)
        expect(yield* readText(yield* Client.connect(address))).toBe("web")
        expect(yield* readText(yield* Client.connect(`unix:${path}`))).toBe("admin")
        program.process.stdin?.end()
        expect([yield* program.exit, existsSync(path)]).toEqual([0, true])
        expect(program.output()).toContain("web: stream, listening, private\nadmin: stream, listening, private\n")
      }),
    slow
  )

  it.scoped("passes a UDP socket, with the datagram that woke the program", () =>
    Effect.gen(function*() {
      const address = yield* freeAddress
      yield* activate([address], ["--datagram", "--fdname=stats"], reporter)
      const sender = yield* Datagram.connect(address)
      yield* sender.send("?")
      expect(text((yield* sender.receive).payload)).toBe("stats")
    }), slow)

  it.scoped("passes one connection with --accept", () =>
    Effect.gen(function*() {
      const address = yield* freeAddress
      yield* activate([address], ["--accept", "--fdname=connection"], reporter)
      expect(yield* readText(yield* Client.connect(address))).toBe("connection")
    }), slow)

  it.scoped("starts the key-value example", () =>
    Effect.gen(function*() {
      const address = yield* freeAddress
      yield* activate([address], [], "examples/key-value.ts")
      expect(yield* roundTrip(yield* Client.connect(address), "PING \r\n")).toBe("+PONG\r\n")
    }), slow)
})
