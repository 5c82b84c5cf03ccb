/** Dials an address with the default roots, with no waiver and then with one, and prints why it refuses. */
import { Effect } from "#effect"
import { Client } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const verdicts = Effect.forEach(
  process.argv.slice(2),
  (address) =>
    Effect.forEach(
      [[], ["Expired"]] as const,
      (waive) =>
        Client.connect(address, { tls: { serverName: "localhost", waive } }).pipe(
          Effect.match({
            onSuccess: () => [],
            onFailure: (error) => "reasons" in error ? error.reasons : error.message
          })
        )
    )
)

console.log(
  `Verdicts: ${JSON.stringify(await Effect.runPromise(Effect.provide(Effect.scoped(verdicts), NodeNetwork.layer)))}.`
)
