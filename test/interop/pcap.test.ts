import { Effect, Stream } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Connection, Datagram, Listener, Service } from "effect-sockets"
import { SimNetwork, Trace, VirtualClock } from "effect-sockets/testing"
import { execFileSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { temporaryDirectory } from "../support/processes.js"
import { peer } from "./support/peers.js"

const sent = Buffer.from(Array.from({ length: 150_001 }, (_, index) => index % 251))

const capture = (server: string) =>
  VirtualClock.run(Effect.scoped(Effect.gen(function*() {
    const sim = yield* SimNetwork.make({
      seed: 3,
      latency: 20,
      jitter: 5,
      loss: 0.1,
      split: 0.6,
      merge: 0.3,
      trace: true
    })
    yield* sim.start(
      "server",
      Effect.gen(function*() {
        yield* Datagram.bind(":7001")
        yield* Service.serve((yield* Listener.listen(":7001")).connections, (c) => Connection.pipe(c, c))
      })
    )
    yield* Effect.provide(
      Effect.scoped(Effect.gen(function*() {
        const connection = yield* Client.connect(`${server}:7001`)
        yield* Effect.all([connection.write(sent), connection.endWrite, Stream.runDrain(connection.stream)])
        yield* sim.setConditions({ loss: 0 })
        yield* Effect.flatMap(Datagram.connect(`${server}:7001`), (datagram) => datagram.send("odd"))
        yield* Effect.sleep(100)
      })),
      sim.host("client")
    )
    return Trace.toPcap(yield* sim.trace)
  })))

for (const server of ["10.0.0.1", "[fd00::1]"]) {
  it.scopedLive(`tshark reassembles both directions of a stream to ${server}, and finds nothing amiss`, () =>
    Effect.gen(function*() {
      const file = join(yield* temporaryDirectory, "run.pcap")
      writeFileSync(file, yield* capture(server))
      const checks = ["ip", "tcp", "udp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`])
      const tshark = (...args: ReadonlyArray<string>) =>
        execFileSync(peer("tshark", "tshark"), ["-n", "-r", file, ...checks, "-d", "udp.port==7001,data", ...args], {
          encoding: "utf8",
          stdio: "pipe"
        })

      const stream = tshark("-q", "-z", "follow,tcp,raw,0")
      for (const direction of [/^[0-9a-f]+$/gm, /(?<=^\t)[0-9a-f]+$/gm]) {
        expect(Buffer.from(stream.match(direction)!.join(""), "hex").equals(sent)).toBe(true)
      }
      expect(tshark("-Y", "_ws.malformed || _ws.expert.severity >= warning")).toBe("")
      expect(tshark("-Y", "udp", "-T", "fields", "-e", "udp.payload", "-e", "udp.checksum.status")).toBe("6f6464\t1\n")
    }))
}
