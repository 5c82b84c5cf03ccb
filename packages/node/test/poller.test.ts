import { Effect, Fiber } from "#effect"
import { expect, it } from "@effect/vitest"
import { Network } from "effect-sockets"
import { connectedPair, readText, started } from "../../../test/conformance/connected.js"
import { C } from "../src/internal/linux/abi.js"
import { makeNativeDriver } from "../src/internal/linux/driver.js"
import { type Libc, loadLibc } from "../src/internal/linux/libc.js"
import { Poller } from "../src/internal/linux/poller.js"

/** The system's epoll, which like that of an older gVisor has never heard of `EPOLLRDHUP`. */
const withoutRdhup = (libc: Libc): Libc => ({
  ...libc,
  epoll_ctl: (fd, operation, target, event) => {
    if (event instanceof Int32Array) event[0]! &= ~C.EPOLLRDHUP
    return libc.epoll_ctl(fd, operation, target, event)
  }
})

for (const reportsEnds of [true, false]) {
  it.scopedLive(`an end that comes with the last bytes is seen ${reportsEnds ? "with" : "without"} EPOLLRDHUP`, () =>
    Effect.gen(function*() {
      const libc = yield* Effect.promise(loadLibc)
      const poller = yield* Effect.acquireRelease(
        Effect.sync(() => Poller.open(reportsEnds ? libc : withoutRdhup(libc)) as Poller),
        (poller) => Effect.sync(() => poller.close())
      )
      expect(poller.reportsEnds).toBe(reportsEnds)
      const network = yield* Network.make(makeNativeDriver(poller, "a test"))
      const [client, server] = yield* Effect.provideService(connectedPair(), Network.Network, network)
      const reading = yield* started(readText(server))
      yield* Effect.andThen(client.write("last"), client.endWrite)
      expect(yield* Fiber.join(reading)).toBe("last")
    }))
}
