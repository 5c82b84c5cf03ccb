import { Effect, Fiber, Metric, Schedule } from "#effect"
import { expect, it } from "@effect/vitest"
import { Connection, SocketMetrics } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readdirSync, readlinkSync } from "node:fs"
import { connectedPair, outcomeOf, patterned, started } from "../../../test/conformance/connected.js"

const MiB = 1024 * 1024

const pipes = () =>
  readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith("pipe:")
    } catch {
      return false
    }
  }).length

const relayed = Effect.gen(function*() {
  const [client, near] = yield* connectedPair()
  const [far, server] = yield* connectedPair()
  return { client, far, server, relay: yield* started(Connection.relay(near, far)) }
})

const counts = Effect.forEach(
  [SocketMetrics.bytesRead, SocketMetrics.bytesWritten],
  (counter) => Effect.map(Metric.value(counter), ({ count }) => count)
)

it.scopedLive("relays that share the kernel's pipe keep their bytes apart, count them, and hold no pipe once idle", () =>
  Effect.gen(function*() {
    const [idle, before] = [pipes(), yield* counts]
    let most = idle
    yield* Effect.forEach([1, 2, 3], (seed) =>
      Effect.gen(function*() {
        const { client, far, server } = yield* relayed
        // So that the far side often takes only a part.
        yield* far.socket.setOptions({ sendBufferSize: 32 * 1024 })
        const data = patterned(4 * MiB, seed)
        yield* Effect.forkChild(client.write(data))
        for (let at = 0; at < data.length; at += MiB / 8) {
          expect(Buffer.compare(yield* server.readExactly(MiB / 8), data.subarray(at, at + MiB / 8))).toBe(0)
          most = Math.max(most, pipes())
        }
      }), { concurrency: 3 })
    expect(most).toBe(idle + 2)
    expect((yield* counts).map((count, index) => count - before[index]!)).toEqual([24 * MiB, 24 * MiB])

    const { client, server } = yield* relayed
    yield* Effect.forkChild(client.write(new Uint8Array(MiB)))
    yield* server.readExactly(MiB)
    yield* Effect.retry(Effect.filterOrFail(Effect.sync(pipes), (count) => count === idle), {
      schedule: Schedule.spaced(10),
      times: 1000
    })
  }).pipe(Effect.provide(NodeNetwork.layerNative)))

it.scopedLive("a reset in the middle of a bulk transfer reaches the sender", () =>
  Effect.gen(function*() {
    const { client, relay, server } = yield* relayed
    const writing = yield* started(outcomeOf(client.write(new Uint8Array(64 * MiB))))
    yield* Effect.andThen(server.readExactly(2 * MiB), server.socket.abort)
    expect([yield* Fiber.join(writing), yield* outcomeOf(Fiber.join(relay))])
      .toEqual(["ConnectionReset", "ConnectionReset"])
  }).pipe(Effect.provide(NodeNetwork.layerNative)))
