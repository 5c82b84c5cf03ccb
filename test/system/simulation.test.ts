import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { ca, identityFor } from "../support/certificates.js"
import { startScript } from "../support/processes.js"

const { cert, key } = identityFor("server")
const env = { ...process.env, CERTIFICATES: JSON.stringify({ ca, cert, key }) }

const outputOf = (file: string, args: ReadonlyArray<string> = [], seed = "") =>
  Effect.gen(function*() {
    const child = yield* startScript(file, args, { env: { ...env, EFFECT_SOCKETS_SEED: seed } })
    expect(yield* child.exit, child.output()).toBe(0)
    return child.output()
  })

it.scopedLive("a seed gives the same trace, TLS included, in another process, whatever ran before it, and other seeds do not", () =>
  Effect.gen(function*() {
    const [one, other] = yield* Effect.forEach(
      [["1", "2", "3"], ["3", "2", "1"]],
      (seeds) => Effect.map(outputOf("test/system/programs/traced-run.ts", seeds), (text) => text.trim().split("\n")),
      { concurrency: 2 }
    )
    expect(other!.toReversed()).toEqual(one)
    expect(new Set(one!.map((line) => /^\d \d{3,} [1-9]\d* (\w{64})$/.exec(line)![1])).size).toBe(3)
  }))

it.scopedLive("the explorer finds the retry bug only with faults, replays it, and passes the mended client", () =>
  Effect.gen(function*() {
    const search = yield* outputOf("examples/retry-bug.ts")
    expect(search).toMatch(
      /no faults: passes\n[^]*the bank took 3\n[^]*The plan[^]*mended client: passes\n$/
    )
    const [, seed] = /set EFFECT_SOCKETS_SEED=(\d+)/.exec(search)!
    expect(yield* outputOf("examples/retry-bug.ts", [], seed)).toBe(search)
  }))
