import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Datagram, Listener } from "effect-sockets"
import { simulate } from "./dial-world.js"
import { onEachDriver } from "./harness.js"

const hostsOf = (where: Parameters<typeof Listener.listen>[0]) =>
  Effect.map(Effect.flatMap(Listener.listen(where), ({ addresses }) => addresses), (all) => all.map(({ host }) => host))

onEachDriver("a listening address", (test) => {
  test("can be given by fields", () =>
    Effect.gen(function*() {
      expect(yield* hostsOf([{ host: "127.0.0.1", port: 0 }, { host: "::1", port: 0 }])).toEqual(["127.0.0.1", "::1"])
      expect(yield* hostsOf({ host: "LocalHost", port: 0 })).toEqual(["127.0.0.1", "::1"])
      const listener = yield* Listener.make()
      expect((yield* listener.addAddress({ host: "127.0.0.1", port: 0 })).host).toBe("127.0.0.1")
      expect((yield* Datagram.bind({ host: "127.0.0.1", port: 0 })).localAddress.host).toBe("127.0.0.1")
    }))
})

it.live("a port alone is every interface", () =>
  simulate(() =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen([8080, { port: 8081 }, { host: undefined, port: 8082 }])
      yield* listener.addAddress(8083)
      expect((yield* listener.addresses).map(String)).toEqual(["[::]:8080", "[::]:8081", "[::]:8082", "[::]:8083"])
      expect(String((yield* Datagram.bind(5000)).localAddress)).toBe("[::]:5000")
    })
  ))

it.live.each<[unknown, string]>([
  [65536, "the port"],
  [NaN, "the port"],
  [-1, "the port"],
  [80.5, "the port"],
  [{ host: "127.0.0.1" }, "the port"],
  [{ port: "80" }, "the port"],
  [{ host: "db.test", port: 80 }, "not looked up"],
  [{ host: "unix", port: 80 }, "not looked up"],
  [{ host: "", port: 80 }, "neither an IP address"],
  [{ host: null, port: 80 }, "neither an IP address"],
  [{ address: "127.0.0.1", port: 80 }, `not "address"`],
  [null, "neither an Address nor text"]
])(
  "refuses to listen on %j",
  ([where, words]) =>
    simulate(() =>
      Effect.map(Effect.flip(Listener.listen(where as number)), ({ _tag, message }) => {
        expect(_tag).toBe("InvalidArgument")
        expect(message).toContain(words)
      })
    )
)
