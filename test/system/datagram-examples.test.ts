import { Effect, Stream } from "#effect"
import * as Fibers from "#effect/fibers"
import { expect, it } from "@effect/vitest"
import { Client, Datagram } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { join } from "node:path"
import { repeatN } from "../support/effects.js"
import { startScript, temporaryDirectory } from "../support/processes.js"

it.scopedLive("the statsd collector sums counters, keeps gauges, averages timers and counts what it refuses", () =>
  Effect.gen(function*() {
    const collector = yield* startScript("examples/statsd.ts", ["127.0.0.1:0", "0.05"])
    const [, address] = yield* collector.waitFor(/Collecting on (\S+)\n/)
    const client = yield* Datagram.connect(address!)
    yield* client.sendMessages([
      ...Array.from({ length: 100 }, () => ({ payload: "hits:1|c" })),
      { payload: new Uint8Array(9000) },
      { payload: "hits:1|c|@0.1\r\ndepth:3|g\ndepth:7|g\nwait:10|ms\nwait:30|ms\nnonsense\n" }
    ])
    yield* collector.waitFor(/depth\|g 7\nwait\|ms 20\n2 refused, 0 dropped/)
    // A report may have come between two batches.
    const hits = [...collector.output().matchAll(/hits\|c (\d+)/g)].map(([, count]) => Number(count))
    expect(hits.reduce((sum, count) => sum + count)).toBe(110)
  }).pipe(Effect.provide(NodeNetwork.layer)))

it.scopedLive("a client that keeps connecting is always served, through two restarts", () =>
  Effect.gen(function*() {
    const args = [join(yield* temporaryDirectory, "control.sock"), "127.0.0.1:0"]
    const serving = /Serving on (\S+)\n/
    let server = yield* startScript("examples/restart.ts", args)
    const [, address] = yield* server.waitFor(serving)
    const ask = Effect.scoped(Effect.flatMap(
      Client.connect(address!),
      ({ stream }) => Effect.map(Stream.mkString(Stream.decodeText(stream)), Number)
    ))
    const pids = [server.process.pid]
    const answers = new Set([yield* ask])
    const client = yield* ask.pipe(
      Effect.map((pid) => answers.add(pid)),
      Effect.delay(5),
      (send) => repeatN(send, 20_000),
      Effect.forkChild
    )

    for (let restart = 0; restart < 2; restart++) {
      const next = yield* startScript("examples/restart.ts", args)
      expect((yield* next.waitFor(serving))[1]).toBe(address)
      expect(yield* server.exit).toBe(0)
      answers.add(yield* ask)
      pids.push(next.process.pid)
      server = next
    }
    expect(Fibers.poll(client)).toBeUndefined()
    expect([...answers]).toEqual(pids)
  }).pipe(Effect.provide(NodeNetwork.layerNative)))
