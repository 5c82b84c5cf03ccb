// Tries each way onto the network, and says how it went.
import { Effect } from "#effect"
import { Client, Datagram, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const [tcp = "", unix = ""] = process.argv.slice(2)

const report = <R>(attempt: Effect.Effect<unknown, { readonly _tag: string }, R>) =>
  Effect.match(attempt, { onFailure: ({ _tag }) => console.log(`${_tag}.`), onSuccess: () => console.log("works.") })

await Effect.all([
  report(Listener.listen("127.0.0.1:0")),
  report(Client.connect(tcp)),
  report(Datagram.bind("127.0.0.1:0")),
  report(Listener.listen(`${unix}2`)),
  report(Client.connect(unix))
]).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), Effect.runPromise)
