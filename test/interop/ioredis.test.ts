import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { ProxyResolver } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import type { Redis } from "ioredis"
import { openRedis } from "./recipes/ioredis.js"
import { microsocks } from "./support/proxies.js"
import { redis } from "./support/redis.js"

const login = { username: "ann", password: "secret" }

/** A client on the manual's `Connector`, which dials through a proxy. */
const client = (defaultProxy: string, port: number) =>
  Effect.provide(openRedis("127.0.0.1", port), ProxyResolver.layer({ defaultProxy }))

const next = (client: Redis, event: string) =>
  Effect.callback<unknown>((resume) => void client.once(event, (value) => resume(Effect.succeed(value))))

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])("%s", (_, network) => {
  it.live("ioredis reaches Redis through microsocks, reconnects, and disconnects", () =>
    Effect.gen(function*() {
      const [{ port }, proxy] = [yield* redis, yield* microsocks(login)]
      const [first, second] = [yield* client(proxy.uri, port), yield* client(proxy.uri, port)]
      const large = "grüße".repeat(1024 * 1024)
      yield* Effect.promise(() => first.set("large", large))
      expect((yield* Effect.promise(() => second.get("large"))) === large).toBe(true)
      expect(proxy.output()).toContain(`connected to 127.0.0.1:${port}`)

      const id = yield* Effect.promise(() => first.client("ID"))
      yield* Effect.all([next(first, "ready"), Effect.promise(() => second.client("KILL", "ID", id))], {
        concurrency: 2
      })
      expect(yield* Effect.promise(() => first.client("ID"))).toBeGreaterThan(id)

      first.disconnect()
      yield* next(first, "end")
      expect(first.stream.destroyed).toBe(true)
    }).pipe(Effect.scoped, Effect.provide(network)))

  it.live("ioredis reports a dial's error, however soon it comes", () =>
    Effect.gen(function*() {
      const [{ port }, proxy] = [yield* redis, yield* microsocks(login)]
      const failure = (...args: Parameters<typeof client>) =>
        Effect.scoped(Effect.flatMap(client(...args), (client) => next(client, "error")))
      expect(yield* failure(proxy.uri.replace(login.password, "wrong"), port)).toMatchObject({
        _tag: "ProxyAuthFailed"
      })
      expect(yield* failure(proxy.uri, 70_000)).toMatchObject({ _tag: "InvalidArgument" })
    }).pipe(Effect.scoped, Effect.provide(network)))
})
