import { Effect } from "#effect"
import { describe, expect } from "@effect/vitest"
import { Client } from "effect-sockets"
import { Trace } from "effect-sockets/testing"
import { connected, datagrams, on, scenario, type Sim } from "./scenario.js"

const story = (sim: Sim) =>
  Effect.gen(function*() {
    const [client, server] = yield* connected(sim)
    yield* client.write("a;b\n")
    yield* server.read
    yield* sim.partition("server", "client", { oneWay: true })
    yield* server.write(new Uint8Array(40).fill(255, 1))
    yield* Effect.ignore(on(sim, "client", Client.connect("nobody:80", { family: "ipv4" })))
    return yield* sim.trace
  })

describe("a trace", () => {
  scenario(
    "is empty unless it was asked for",
    {},
    (sim) => Effect.map(story(sim), (trace) => expect(trace).toEqual({ events: [], omitted: 0 }))
  )

  scenario(
    "has each event as data",
    { latency: 10, trace: true },
    (sim) =>
      Effect.map(story(sim), ({ events }) =>
        expect(events.slice(3)).toMatchObject([
          {
            _tag: "Packet",
            sentAt: 30,
            time: 40,
            from: "client",
            to: "server",
            segment: { kind: "data", offset: 0 },
            dropped: undefined
          },
          { _tag: "Fault", time: 40, hosts: ["server", "client"] },
          { _tag: "Packet", segment: { kind: "data", offset: 0, received: 4 }, dropped: "partition" },
          { _tag: "Lookup", host: "client", name: "nobody", type: "A", answer: "NameNotFound" }
        ]))
  )

  scenario(
    "reads as a timeline",
    { latency: 10, trace: true },
    (sim) =>
      Effect.map(story(sim), (trace) =>
        expect(Trace.toTimeline(trace).split("\n")).toEqual([
          "    0.010000s  client -> server  tcp 32768>80 SYN",
          "    0.020000s  server -> client  tcp 80>32768 SYN-ACK",
          "    0.030000s  client -> server  tcp 32768>80 ACK",
          "    0.040000s  client -> server  tcp 32768>80 4 B \"a;b\\n\"",
          "    0.040000s  server, client    partition: server -> client",
          `    0.040000s  server -> client  tcp 80>32768 40 B "\\x00${"\\xff".repeat(31)}"... (dropped: partition)`,
          "    0.040000s  client            look up A nobody: NameNotFound",
          ""
        ]))
  )

  scenario(
    "is a Mermaid diagram in which no payload or name becomes syntax",
    { trace: true },
    (sim) =>
      Effect.gen(function*() {
        yield* story(sim)
        yield* sim.addHost("end;\n<b>")
        yield* sim.crash("end;\n<b>")
        const lines = Trace.toMermaid(yield* sim.trace).trimEnd().split("\n")
        expect(lines.slice(0, 5)).toEqual([
          "sequenceDiagram",
          "  participant h1 as client",
          "  participant h2 as server",
          "  participant h3 as end#59;#92;n#60;b#62;",
          "  h1->>h2: 0.000000s tcp 32768#62;80 SYN"
        ])
        for (const line of lines.slice(4)) {
          expect(line).toMatch(/^ {2}(h\d(->>|-x)h\d|Note over h\d(,h\d)?): ([^#;:<>]|#\d+;)+$/)
        }
        expect(lines.filter((line) => line.includes("h2-xh1"))).toHaveLength(1)
      })
  )

  scenario("is a pcap file of the packets that arrived", { trace: true }, (sim) =>
    Effect.map(story(sim), (trace) => {
      const file = Buffer.from(Trace.toPcap(trace))
      const sizes: Array<number> = []
      for (let at = 24; at < file.length; at += 16 + sizes.at(-1)!) sizes.push(file.readUInt32BE(at + 8))
      expect([file.readUInt32BE(0), sizes, file.subarray(-4).toString()]).toEqual([
        0xa1b2c3d4,
        [44, 44, 40, 44],
        "a;b\n"
      ])
    }))

  for (const bound of [{ maxEvents: 3 }, { maxBytes: 3 }]) {
    scenario(
      `keeps the newest events within ${JSON.stringify(bound)}, and says how many went`,
      { trace: bound },
      (sim) =>
        Effect.gen(function*() {
          const [client] = yield* datagrams(sim)
          yield* Effect.forEach("abc", (letter) => client.send(letter))
          expect((yield* sim.trace).omitted).toBe(0)
          yield* client.send("d")
          expect(Trace.toTimeline(yield* sim.trace)).toMatch(/^\(1 earlier events omitted\)\n.*"b"\n.*"c"\n.*"d"\n$/)
        })
    )
  }
})
