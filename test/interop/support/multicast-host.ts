/**
 * Runs in one of two namespaces that a veth pair joins, with Python in the other, and prints what each side heard. Its
 * arguments are the driver and the other namespace.
 */
import { Console, Effect, Option, type Scope } from "#effect"
import { Address, ControlMessage, Datagram, type Socket } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { python } from "./python.js"

const [driver, other] = process.argv.slice(2)
const port = 5000

const families = {
  ipv4: { any: "0.0.0.0", here: "10.9.0.1", sources: ["10.9.0.2", "10.9.0.3"], group: "232.1.2.3" },
  ipv6: { any: "[::]", here: "fd09::1", sources: ["fd09::2", "fd09::3"], group: "ff35::1234" }
} as const
type Family = typeof families[keyof typeof families]

const cast = (source: string, host: string, payload: string) =>
  Effect.flatMap(python(["cast", source, host, port, payload], other), ({ exit }) => exit)

/** What arrives before a datagram that is sent to this host itself. */
const heardUntil = (datagram: Datagram.Datagram, mark: Effect.Effect<unknown, unknown, Scope.Scope>) =>
  Effect.gen(function*() {
    yield* mark
    const heard: Array<string> = []
    while (heard.at(-1) !== "mark") heard.push(Buffer.from((yield* datagram.receive).payload).toString())
    return heard.slice(0, -1)
  })

const listen = ({ any, group, here, sources }: Family, options: Socket.MembershipOptions) =>
  Effect.scoped(Effect.gen(function*() {
    const datagram = yield* Datagram.bind(`${any}:${port}`, { timeout: "20 seconds" })
    const round = heardUntil(
      datagram,
      Effect.andThen(Effect.forEach(sources, (source) => cast(source, group, source)), cast(sources[0], here, "mark"))
    )
    yield* datagram.socket.joinMulticastGroup(group, { ...options, interface: "wire" })
    const joined = yield* round
    yield* datagram.socket.leaveMulticastGroup(group, { ...options, interface: "wire" })
    return { joined, left: yield* round }
  }))

const speak = ({ any, group, here }: Family) =>
  Effect.scoped(Effect.gen(function*() {
    const peer = yield* python(["hear", group, port], other)
    yield* peer.waitFor(/ready/)
    const datagram = yield* Datagram.bind(`${any}:${port}`, { timeout: "20 seconds" })
    yield* datagram.socket.joinMulticastGroup(group, { interface: "wire" })
    yield* datagram.socket.setMulticastInterface("wire")
    yield* datagram.socket.setOptions({ multicastTtl: 5, multicastLoopback: false })
    yield* datagram.send("away", yield* Effect.fromResult(Address.inet(group, port)))
    yield* datagram.socket.setOptions({ multicastTtl: 6, multicastLoopback: true })
    yield* datagram.send("looped", yield* Effect.fromResult(Address.inet(group, port)))
    yield* peer.exit
    const looped = yield* heardUntil(
      datagram,
      datagram.send("mark", yield* Effect.fromResult(Address.inet(here, port)))
    )
    return { there: peer.output().trim().split("\n").slice(1), here: looped }
  }))

const broadcast = Effect.scoped(Effect.gen(function*() {
  const peer = yield* python(["hear", families.ipv4.group, port], other)
  yield* peer.waitFor(/ready/)
  const datagram = yield* Datagram.bind("0.0.0.0:0")
  const before = (yield* Effect.flip(datagram.send("refused", `10.9.0.255:${port}`)))._tag
  yield* datagram.socket.setOptions({ broadcast: true, ttl: 3 })
  yield* datagram.send("everybody", `10.9.0.255:${port}`)
  return { before, there: (yield* peer.waitFor(/ready\n(.*)\n/))[1] }
}))

/** A reply cannot come from the broadcast or multicast address that was asked. */
const answer = (source: string, host: string) =>
  Effect.scoped(Effect.gen(function*() {
    const datagram = yield* Datagram.bind(`:${port}`, {
      socketOptions: { receivePacketInfo: true },
      timeout: "20 seconds"
    })
    if (!host.endsWith(".255")) yield* datagram.socket.joinMulticastGroup(host, { interface: "wire" })
    const peer = yield* python(["cast", source, host, port, "answer me"], other)
    const message = yield* datagram.receive
    yield* datagram.sendMessages([message])
    const asked = Option.getOrThrow(ControlMessage.find(message, ControlMessage.packetInfo)).host
    return `${asked} ${(yield* peer.waitFor(/answered by \S+\n/))[0].trim()}`
  }))

const tour = (family: Family) =>
  Effect.all({
    anySource: listen(family, {}),
    oneSource: listen(family, { source: family.sources[1] }),
    sent: speak(family)
  })

const answers = Effect.all([
  answer("10.9.0.2", "10.9.0.255"),
  answer("10.9.0.2", "232.1.2.3"),
  answer("fd09::2", "ff35::1234")
])

await Effect.all({
  ipv4: tour(families.ipv4),
  ipv6: tour(families.ipv6),
  broadcast,
  answers: driver === "native" ? answers : Effect.void
}).pipe(
  Effect.flatMap((heard) => Console.log(`heard ${JSON.stringify(heard)}`)),
  Effect.provide(driver === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runPromise
)
