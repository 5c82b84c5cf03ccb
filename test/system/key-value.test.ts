import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readToEnd } from "../conformance/connected.js"
import { startScript } from "../support/processes.js"

const command = (...words: Array<string>) =>
  `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join("")}`

it.scopedLive(
  "the key-value example answers pipelined commands, and refuses bad ones without running them",
  () =>
    Effect.gen(function*() {
      const server = yield* startScript("examples/key-value.ts", ["127.0.0.1:0"])
      const [address] = yield* server.waitFor(/127\.0\.0\.1:\d+(?=\n)/)
      const talk = (...requests: Array<string>) =>
        Effect.scoped(Effect.gen(function*() {
          const client = yield* Client.connect(address)
          yield* Effect.andThen(client.write(Buffer.from(requests.join(""), "latin1")), client.endWrite)
          return (yield* readToEnd(client)).toString("latin1")
        }))

      expect(yield* talk(command("SET", "k\xff", "\r\n\0\xfe"), command("get", "k\xff"), command("GET", "k\xfe")))
        .toBe("+OK\r\n$4\r\n\r\n\0\xfe\r\n$-1\r\n")
      expect(yield* talk("PING\r\n\r\n", "incr n\n", "INCR n\r\n", "DEL n m\r\n", "QUIT\r\n", "PING\r\n"))
        .toBe("+PONG\r\n:1\r\n:2\r\n:1\r\n+OK\r\n")
      expect(yield* talk(command("A\r\n+B"), command("INCR", "k\xff"), "GET\r\n")).toMatch(/^(-ERR [^\r\n]*\r\n){3}$/)

      const largest = "x".repeat(1024 * 1024 - "SETv".length)
      expect(yield* talk(command("SET", "v", largest), "DEL v\r\n")).toBe("+OK\r\n:1\r\n")
      for (const bad of [command("SET", "v", `${largest}x`), "*1025\r\n", "*1\r\n$-1\r\n", "*1\r\n$1\r\nab\r\n"]) {
        expect(yield* talk(bad, "PING\r\n")).toMatch(/^-ERR Protocol error: [^\r\n]*\r\n$/)
      }
      expect(yield* talk("x".repeat(5000))).toContain("a line is too long")
      expect([yield* talk("SET cut sho"), yield* talk(command("SET", "cut", "short").slice(0, -3))]).toEqual(["", ""])
      expect(yield* talk("DBSIZE\r\n")).toBe(":1\r\n")
    }).pipe(Effect.provide(NodeNetwork.layer)),
  120_000
)
