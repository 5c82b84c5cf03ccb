/** What a proxy look-up costs among 10 ignore entries, and among 10,000. */
import { ProxyResolver } from "effect-sockets"
import * as Effect from "effect/Effect"
import type { Figure } from "./figure.js"

const hex = (n: number): string => n.toString(16)

/** The n-th entry and a URI that it covers. The forms take turns, and ranges come in many lengths. */
const entry = (n: number): readonly [entry: string, uri: string] => {
  const pair = `${n >> 8}.${n & 255}`
  switch (n % 5) {
    case 0:
      return [`team${n}.corp.test`, `https://api.eu.team${n}.corp.test/`]
    case 1:
      return [`db${n}.corp.test:5432`, `none://db${n}.corp.test:5432`]
    case 2:
      return [`172.16.${pair}`, `http://172.16.${pair}/`]
    case 3:
      return [`10.${pair}.0/${24 + n % 8}`, `none://10.${pair}.1:22`]
    default:
      return [`2001:db8:${hex(n)}::/${48 + n % 64}`, `https://[2001:db8:${hex(n)}::1]/`]
  }
}

const misses = (n: number): ReadonlyArray<string> => [
  `https://api.eu.other${n}.corp.test/`,
  `none://10.200.${n & 255}.1:22`,
  `https://[2001:db8:ffff::${hex(n)}]/`
]

/** An Effect that makes 8,000 look-ups spread over the whole list, checks each, and gives the mean in microseconds. */
const roundAmong = (size: number) =>
  Effect.map(
    ProxyResolver.make({
      defaultProxy: "http://gate:3128",
      ignoreHosts: Array.from({ length: size }, (_, n) => entry(n)[0])
    }),
    (resolver) => {
      const cases = Array.from({ length: 2000 }, (_, n) => [
        [entry(n * 7919 % size)[1], "Direct"] as const,
        ...misses(n).map((uri) => [uri, "Proxied"] as const)
      ]).flat()
      return Effect.gen(function*() {
        const started = performance.now()
        for (const [uri, expected] of cases) {
          const [route] = yield* resolver.lookup(uri)
          if (route?._tag !== expected) return yield* Effect.dieMessage(`${uri} should be ${expected}`)
        }
        return (performance.now() - started) * 1000 / cases.length
      })
    }
  )

const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN

/** Medians of rounds that alternate between the two lists, after one to warm up. */
export const measure = (quick: boolean): Promise<ReadonlyArray<Figure>> =>
  Effect.runPromise(Effect.gen(function*() {
    const both = Effect.all([yield* roundAmong(10), yield* roundAmong(10_000)])
    const rounds = (yield* Effect.replicateEffect(both, quick ? 2 : 16)).slice(1)
    const few = median(rounds.map(([few]) => few))
    const many = median(rounds.map(([, many]) => many))
    return [
      { what: "Proxy look-up among 10 ignore entries", value: few, unit: "µs" },
      { what: "Proxy look-up among 10,000 ignore entries", value: many, unit: "µs" },
      { what: "Proxy look-up, 10,000 entries against 10", value: many / few, unit: "×" }
    ]
  }))
