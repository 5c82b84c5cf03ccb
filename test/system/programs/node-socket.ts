// A socket whose first listener throws, and which at the end is left open and unreferenced, with a time-out set.
import { Effect } from "#effect"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"

process.on("uncaughtException", ({ message }) => console.log(message))

Effect.gen(function*() {
  const socket = (yield* NodeDuplex.socketFactory())().connect(Number(process.argv[3]), "127.0.0.1")
  socket.setTimeout(3_600_000).unref().ref().on("data", (data) => {
    if (String(data) === "first") throw new Error("thrown")
    console.log(String(data))
    socket.unref()
  })
  yield* Effect.promise(() => new Promise(() => {}))
}).pipe(
  Effect.scoped,
  Effect.provide(process.argv[2] === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runFork
)
