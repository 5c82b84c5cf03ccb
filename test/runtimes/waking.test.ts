/** A busy process is woken by its own work. These have none, so every wake-up has to come from the driver. */
import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Datagram, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { socketPath } from "../conformance/harness.js"
import { bundleProgram, launch, run } from "./launch.js"

const rounds = 4
const [idle, layers] = await Promise.all([bundleProgram("idle"), bundleProgram("layers")])

for (const driver of ["native", "portable"]) {
  for (const transport of ["tcp", "unix"]) {
    it.live(`an idle process is woken by each kind of readiness, again and again [${driver}, ${transport}]`, () =>
      Effect.gen(function*() {
        const local = transport === "tcp" ? "127.0.0.1:0" : `unix:${yield* socketPath}`
        const child = yield* launch(idle, [driver, local, String(rounds)])
        const [, address = "", port = ""] = yield* child.waitFor(/at (\S+) (\S+)\.\n/)
        const listener = yield* Listener.listen("127.0.0.1:0")
        const datagrams = yield* Datagram.connect(port)
        const when = <A, E, R>(step: string, act: Effect.Effect<A, E, R>) =>
          Effect.andThen(child.waitFor(new RegExp(`waits for ${step}\\.`)), act)
        for (let round = 0; round < rounds; round++) {
          const client = yield* when(`client ${round}`, Client.connect(address))
          for (const turn of [0, 1]) yield* when(`bytes ${round} ${turn}`, client.write("x"))
          yield* when(`room ${round}`, Effect.replicateEffect(client.readExactly(1024 * 1024), 16, { discard: true }))
          yield* when(`the end ${round}`, client.endWrite)
          yield* when(`a datagram ${round}`, datagrams.send(String(listener.localAddress)))
          yield* when(`a reset ${round}`, (yield* listener.accept).socket.abort)
          yield* child.waitFor(new RegExp(`ConnectionReset ${round}\\.`))
        }
        expect([yield* child.exit, child.output()]).toEqual([0, expect.stringMatching(/done\.\n$/)])
      }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative)))
  }
}

it.live("many Layers that wait leave the runtime's threads to other work, and do not hold up an exit", () =>
  Effect.scoped(Effect.map(run(layers), (outcome) => {
    expect(outcome).toEqual({ exit: 7, output: "read a file, and woke 32 of 33\n" })
  })))
