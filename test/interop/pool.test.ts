/** A pooled client of ours against Debian's Redis, plain and under TLS. */
import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Framing } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { ca, localhost } from "../support/certificates.js"
import { some } from "../support/effects.js"
import { freePort, temporaryDirectory } from "../support/processes.js"
import { redisWith } from "./support/redis.js"

/** For commands whose answer is one line. */
const command = (line: string) => (connection: Client.Connected) => {
  const lines = Framing.lines(connection)
  return Effect.andThen(lines.write(line), some(lines.read))
}

const cases = (["layerNative", "layerPortable"] as const).flatMap((layer) =>
  [false, true].map((tls) => ({ layer, tls }))
)

it.scopedLive.each(cases)(
  "a pool shares, and replaces what Redis closes: $layer, TLS $tls",
  ({ layer, tls }) =>
    Effect.gen(function*() {
      const [tlsPort, file] = [yield* freePort, join(yield* temporaryDirectory, "identity.pem")]
      writeFileSync(file, `${localhost.cert}\n${localhost.key}`)
      const { port } = yield* redisWith(
        `--tls-port ${tlsPort} --tls-cert-file ${file} --tls-key-file ${file} --tls-auth-clients no`.split(" ")
      )
      const pool = yield* Client.pool(`localhost:${tls ? tlsPort : port}`, { size: 4, tls: tls && { ca } })
      const many = (count: number, line: string) =>
        Effect.all(Array.from({ length: count }, () => pool.use(command(line))), { concurrency: "unbounded" })

      expect(new Set(yield* many(500, "INCR n")).size).toBe(500)
      expect(new Set(yield* many(100, "CLIENT ID")).size).toBe(4)

      // The answer to a request that was given up on reaches nobody else.
      yield* Effect.all([1, 2].map(() => pool.use((c) => Effect.timeoutOption(command("BLPOP none 0.2")(c), 20))), {
        concurrency: 2
      })
      expect(new Set(yield* many(50, "PING"))).toEqual(new Set(["+PONG"]))

      const admin = yield* Client.connect({ host: "127.0.0.1", port })
      for (let round = 0; round < 10; round++) {
        expect(yield* command("CLIENT KILL TYPE normal")(admin)).toMatch(/^:[1-9]/)
        expect(new Set(yield* many(8, "PING"))).toEqual(new Set(["+PONG"]))
      }
    }).pipe(Effect.scoped, Effect.provide(NodeNetwork[layer]))
)
