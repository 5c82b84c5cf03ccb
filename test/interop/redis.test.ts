import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { start, startScript } from "../support/processes.js"
import { peer } from "./support/peers.js"

/** The example, and a way to run a Redis tool against it for its output. */
const server = Effect.gen(function*() {
  const child = yield* startScript("examples/key-value.ts", ["127.0.0.1:0"])
  const [, port = ""] = yield* child.waitFor(/127\.0\.0\.1:(\d+)\n/)
  return (tool: string, args: ReadonlyArray<string>, input = "") =>
    Effect.gen(function*() {
      const client = yield* start(peer(tool, "redis-tools"), ["-h", "127.0.0.1", "-p", port, ...args])
      client.process.stdin?.end(input === "" ? undefined : input)
      expect(yield* client.exit, client.output()).toBe(0)
      return client.output()
    })
})

it.scopedLive("redis-cli stores and fetches values, one at a time and with --pipe", () =>
  Effect.gen(function*() {
    const run = yield* server
    const value = "grüße\r\n".repeat(50_000)
    expect(yield* run("redis-cli", ["-x", "set", "greeting"], value)).toBe("OK\n")
    expect(yield* run("redis-cli", ["--no-raw", "get", "greeting"]))
      .toBe(`"${String.raw`gr\xc3\xbc\xc3\x9fe\r\n`.repeat(50_000)}"\n`)
    expect(yield* run("redis-cli", ["flushall"])).toContain("ERR no command 'FLUSHALL'")
    expect(yield* run("redis-cli", ["--pipe"], "INCR n\r\n".repeat(5000))).toContain("errors: 0, replies: 5000")
    expect(yield* run("redis-cli", ["get", "n"])).toBe("5000\n")
  }), 120_000)

it.scopedLive.each([1, 16])(
  "redis-benchmark completes every request, %i to a pipeline",
  (depth) =>
    Effect.gen(function*() {
      const run = yield* server
      const report = yield* run("redis-benchmark", `-t ping,set,get,incr -n 8000 -c 50 -P ${depth} --csv`.split(" "))
      expect(report.trim().split("\n").map((row) => row.split("\"")[1]))
        .toEqual(["test", "PING_INLINE", "PING_MBULK", "SET", "GET", "INCR"])
      expect(yield* run("redis-cli", ["get", "counter:__rand_int__"])).toBe("8000\n")
    }),
  120_000
)
