/** Prints what the system's resolver says of each argument: SRV records if it starts with `_`, else IPv4 addresses. */
import { Effect } from "#effect"
import { Resolver, type SocketError } from "effect-sockets"
import { NodeResolver } from "effect-sockets/node"

const answers = Effect.flatMap(
  Resolver.Resolver,
  ({ lookup, lookupSrv }) =>
    Effect.forEach(process.argv.slice(2), (name) => {
      const answer: Effect.Effect<unknown, SocketError.ResolveError> = name.startsWith("_")
        ? lookupSrv(name)
        : lookup(name, "ipv4")
      return Effect.catch(answer, (error) => Effect.succeed(error._tag))
    })
)

console.log(JSON.stringify(await Effect.runPromise(Effect.provide(answers, NodeResolver.layer))))
