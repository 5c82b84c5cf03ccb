import { Effect, Exit, Layer, Option, Queue } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Resolver } from "effect-sockets"
import { NodeResolver } from "effect-sockets/node"
import { createSocket } from "node:dgram"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { makeLookupPort } from "../../packages/node/src/internal/names/services.js"
import { interrupt } from "../support/effects.js"
import { temporaryDirectory } from "../support/processes.js"

type Reply = { readonly code: number; readonly data?: ReadonlyArray<number> } | "silence"

/** A resolver whose only server, on loopback, gives one reply to everything. */
const resolverWith = (reply: Reply) =>
  Effect.gen(function*() {
    const queries = yield* Queue.unbounded<void>()
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => createSocket("udp4")),
      (server) => Effect.sync(() => server.close())
    )
    server.on("message", (query, sender) => {
      Queue.offerUnsafe(queries, undefined)
      if (reply === "silence") return
      const { code, data } = reply
      const question = query.subarray(12, query.indexOf(0, 12) + 5)
      const header = [...query.subarray(0, 2), 0x81, 0x80 | code, 0, 1, 0, data ? 1 : 0, 0, 0, 0, 0]
      const answer = data ? [0xc0, 12, ...question.subarray(-4), 0, 0, 0, 0, 0, data.length, ...data] : []
      server.send(Uint8Array.from([...header, ...question, ...answer]), sender.port, sender.address)
    })
    yield* Effect.callback((resume) => void server.bind(0, "127.0.0.1", () => resume(Effect.void)))
    const layer = NodeResolver.layerDns({ servers: [`127.0.0.1:${server.address().port}`] })
    return { queries, ...yield* Effect.provide(Resolver.Resolver, layer) }
  })

describe("chosen DNS servers", () => {
  it.scoped("give addresses and SRV records", () =>
    Effect.gen(function*() {
      const v4 = yield* resolverWith({ code: 0, data: [127, 0, 0, 9] })
      expect(yield* v4.lookup("a.test", "ipv4")).toEqual(["127.0.0.9"])
      const v6 = yield* resolverWith({ code: 0, data: [...new Array<number>(15).fill(0), 1] })
      expect(yield* v6.lookup("a.test", "ipv6")).toEqual(["::1"])
      const srv = yield* resolverWith({ code: 0, data: [0, 10, 0, 5, 0, 80, 1, 98, 0] })
      expect(yield* srv.lookupSrv("_a._tcp.test")).toEqual([{ target: "b", port: 80, priority: 10, weight: 5 }])
    }))

  it.scoped.each<[string, string, Reply]>([
    ["no such name", "NameNotFound", { code: 3 }],
    ["no record of the kind", "NameNotFound", { code: 0 }],
    ["a server failure", "ResolverFailure", { code: 2 }],
    ["a refusal", "ResolverFailure", { code: 5 }]
  ])("tell a missing name from a failure: %j", ([, expected, reply]) =>
    Effect.gen(function*() {
      // Deno's `node:dns` gives one error for all of these.
      const _tag = "deno" in process.versions ? "NameNotFound" : expected
      const resolver = yield* resolverWith(reply)
      expect(yield* Effect.flip(resolver.lookup("a.test", "ipv4"))).toMatchObject({ _tag, target: "a.test" })
      expect(yield* Effect.flip(resolver.lookupSrv("_a._tcp.test"))).toMatchObject({ _tag })
    }))

  it.scoped("let one look-up be interrupted while another goes on", () =>
    Effect.gen(function*() {
      const resolver = yield* resolverWith("silence")
      const first = yield* Effect.forkChild(resolver.lookup("a.test", "ipv4"))
      const second = yield* Effect.forkChild(resolver.lookupSrv("_b._tcp.test"))
      yield* Effect.replicateEffect(Queue.take(resolver.queries), 2)
      expect(Exit.hasInterrupts(yield* interrupt(first))).toBe(true)
      yield* Effect.callback((resume) => void setImmediate(() => resume(Effect.void)))
      expect(Exit.hasInterrupts(yield* interrupt(second))).toBe(true)
    }))

  it.scoped("are not asked about localhost, an address, or text that is no name", () =>
    Effect.gen(function*() {
      const { lookup, lookupSrv, queries } = yield* resolverWith({ code: 3 })
      expect(yield* lookup("LOCALHOST.", "ipv6")).toEqual(["::1"])
      expect(yield* lookup("0::1", "ipv6")).toEqual(["::1"])
      expect((yield* Effect.flip(lookup("127.0.0.1", "ipv6")))._tag).toBe("NameNotFound")
      for (const name of ["", "a\0b", "a b", "ü.test", "a".repeat(255), "127.1", "0177.0.0.1", "0x7f000001"]) {
        expect((yield* Effect.flip(lookup(name, "ipv4")))._tag).toBe("InvalidArgument")
      }
      expect((yield* Effect.flip(lookupSrv("a\nb")))._tag).toBe("InvalidArgument")
      expect(yield* Queue.size(queries)).toBe(0)
    }))

  it.scoped.each([[], ["dns.test"], ["127.0.0.1:0"], ["unix:/a"], ["[::1%lo]:53"]].map((servers) => ({ servers })))(
    "cannot be $servers",
    (options) =>
      Effect.map(
        Effect.flip(Layer.build(NodeResolver.layerDns(options))),
        (error) => expect(error.message).toContain(options.servers[0] ?? "has no server")
      )
  )
})

describe("the system's resolver", () => {
  it.effect("knows localhost in both families, and common services", () =>
    Effect.gen(function*() {
      const { lookup, lookupPort } = yield* Resolver.Resolver
      expect([yield* lookup("localhost", "ipv4"), yield* lookup("localhost", "ipv6")]).toEqual([["127.0.0.1"], ["::1"]])
      expect(yield* lookupPort("HTTPS", "tcp")).toEqual(Option.some(443))
      expect(yield* lookupPort("no-such-service", "tcp")).toEqual(Option.none())
    }).pipe(Effect.provide(NodeResolver.layer)))

  it.scoped("uses the built-in services while there is no file, and the file's first once there is", () =>
    Effect.gen(function*() {
      const file = join(yield* temporaryDirectory, "services")
      const lookupPort = makeLookupPort(file)
      const ports = (...names: Array<string>) =>
        Effect.forEach(names, (name) => Effect.map(lookupPort(name, "tcp"), Option.getOrNull))
      expect(yield* ports("http", "ledger")).toEqual([80, null])
      const lines = ["\ufeffhttp 81/tcp", "Ledger\t7/tcp books # note", "ledger 8/tcp", "beacon 9/udp", "big 65536/tcp"]
      writeFileSync(file, lines.join("\r\n"))
      expect(yield* ports("http", "ledger", "books", "note", "beacon", "big", "ssh"))
        .toEqual([81, 7, 7, null, null, null, 22])
    }))
})
