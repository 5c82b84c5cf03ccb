import { Effect, type Scope } from "#effect"
import { expect } from "@effect/vitest"
import { ControlMessage, type Driver, Listener, Network, Socket, type SocketError } from "effect-sockets"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { root } from "../support/processes.js"
import { socketPair } from "./connected.js"
import { can, onEachDriver } from "./harness.js"

const table = Array.from(
  readFileSync(join(root, "docs/drivers.md"), "utf8").matchAll(/^\| `(\w+)` \| (yes|no) \| (yes|no) \| (yes|no) \|/gm),
  ([, capability, native, portable, simulated]) => ({ capability, native, portable, simulated })
)

const tcp = Socket.make({ family: "ipv4" })
const unixPair = Effect.map(socketPair("unix"), ([socket]) => socket)

// The capabilities that are left out change what happens, not what is refused. The tests of those behaviours ask for them.
const probes: Partial<
  Record<Driver.Capability, Effect.Effect<unknown, SocketError.SocketError, Network.Network | Scope.Scope>>
> = {
  pair: Socket.pair(),
  fromFd: Effect.catchTag(Socket.fromFd(1_000_000), "InvalidArgument", () => Effect.void),
  allOptions: Effect.flatMap(tcp, (socket) => socket.setOptions({ userTimeout: 1000, keepAliveCount: 3 })),
  rawOptions: Effect.flatMap(tcp, (socket) => socket.getRawOption(1, 3)),
  reusePort: Listener.listen("127.0.0.1:0", { socketOptions: { reusePort: true } }),
  peek: Effect.flatMap(
    socketPair(),
    ([a, b]) => Effect.andThen(a.send("x"), b.receive(new Uint8Array(1), { peek: true }))
  ),
  abstractUnix: Listener.listen(`unix:@capabilities-${process.pid}`),
  unixDatagram: Socket.make({ family: "unix", type: "datagram" }),
  seqpacket: Socket.make({ family: "unix", type: "seqpacket" }),
  controlMessages: Effect.flatMap(
    Socket.make({ family: "ipv4", type: "datagram" }),
    (socket) => socket.setOptions({ receivePacketInfo: true })
  ),
  descriptorPassing: Effect.flatMap(
    unixPair,
    (socket) => socket.sendMessage({ payload: "x", control: [ControlMessage.rights([socket])] })
  ),
  credentials: Effect.flatMap(unixPair, (socket) => socket.peerCredentials)
}

onEachDriver("capabilities", (test, driver) => {
  test("the manual's table is what the driver declares", () =>
    Effect.map(Network.Network, (network) => {
      expect(network.driver).toBe(driver)
      expect(new Set(table.filter((row) => row[driver] === "yes").map((row) => row.capability))).toEqual(
        network.capabilities
      )
    }))

  for (const [capability, probe] of Object.entries(probes)) {
    test(`${capability} works if it is declared, and is Unsupported if not`, () =>
      Effect.gen(function*() {
        const outcome = yield* Effect.match(probe, {
          onSuccess: () => "works",
          onFailure: (error) => error._tag === "Unsupported" ? error.driver : error.message
        })
        expect(outcome).toBe((yield* can(capability as Driver.Capability)) ? "works" : driver)
      }))
  }
})
