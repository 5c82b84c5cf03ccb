// Waits for one kind of readiness after another, with nothing else to do and nothing else to keep it alive.
import { Effect, Layer, Scope } from "#effect"
import { Client, Datagram, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const [driver, address = "", rounds] = process.argv.slice(2)

/** Says so once the process is idle in `wait`. What follows needs a promise and a tick, as most programs do. */
const woken = <A, E, R>(step: string, wait: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    setImmediate(() => setImmediate(() => console.log(`waits for ${step}.`)))
    const result = yield* wait
    yield* Effect.promise(() => new Promise((resolve) => process.nextTick(resolve)))
    return result
  })

const program = Effect.gen(function*() {
  const listener = yield* Listener.listen(address)
  const datagrams = yield* Datagram.bind("127.0.0.1:0")
  console.log(`at ${String(listener.localAddress)} ${String(datagrams.localAddress)}.`)
  const flood = new Uint8Array(16 * 1024 * 1024)
  for (let round = 0; round < Number(rounds); round++) {
    const guest = yield* woken(`client ${round}`, listener.accept)
    for (const turn of [0, 1]) yield* woken(`bytes ${round} ${turn}`, guest.read)
    yield* woken(`room ${round}`, guest.write(flood))
    yield* woken(`the end ${round}`, guest.read)
    const { payload } = yield* woken(`a datagram ${round}`, datagrams.receive)
    const host = yield* Client.connect(new TextDecoder().decode(payload))
    const failure = yield* woken(`a reset ${round}`, Effect.flip(host.read))
    console.log(`${failure._tag} ${round}.`)
    yield* Effect.all([guest.close, host.close])
  }
  // A wait that is called off must let go of the process, though the Layer and its sockets stay.
  yield* Effect.flip(Effect.timeout(listener.accept, 10))
  yield* Effect.flip(datagrams.receiveMessages({ timeout: 10 }))
  console.log("done.")
})

const layer = driver === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable
const unreleased = Effect.flatMap(Layer.build(layer), (services) => Effect.provide(program, services))

void Effect.flatMap(Scope.make(), (scope) => Scope.provide(unreleased, scope)).pipe(
  Effect.runPromise
)
