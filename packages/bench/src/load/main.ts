/** The process that makes the load. A wrong, missing or surplus byte in a reply ends it. */
import { createSecureContext } from "node:tls"
import { answer, exitWithParent } from "../process/child.js"
import { BurstClient, type Client, drive, EchoClient, ShortClient } from "./clients.js"
import { Request } from "./request.js"
import { driveHandshakes, driveSecure, SecureClient } from "./secure.js"
import type { Outcome } from "./tally.js"
import { redisBenchmark, wrk } from "./tools.js"

/** What the clients do. */
export interface Load {
  readonly kind: "echo" | "lines" | "connect" | "udp" | "tls" | "handshake" | "wrk" | "redis" | "dial"
  readonly clients: number
  /** The bytes in a message. */
  readonly size: number
  /** How many messages are sent before the first reply is awaited. */
  readonly count?: number
}

export interface Generator {
  /** Opens connections that have one message echoed, and then stay silent. */
  hold(port: number, count: number): void
  /** Makes the clients for `run`. `ca` is what TLS clients trust. */
  prepare(port: number, load: Load, ca: string): Promise<void>
  run(seconds: number): Outcome | Promise<Outcome>
}

/** With four clients, a socket's default receive buffer holds all that is under way, so none is dropped. */
const burst = 32
/** Connections opened at once by `hold`: fewer than any backlog. */
const wave = 100

const plainClient = (port: number, { count, kind, size }: Load): Client =>
  kind === "udp"
    ? new BurstClient(port, size, burst)
    : new (kind === "connect" ? ShortClient : EchoClient)(port, new Request(size, count, kind === "lines"))

const prepare = async (port: number, load: Load, ca: string): Promise<Generator["run"]> => {
  const each = <A>(make: () => A): Array<A> => Array.from({ length: load.clients }, make)
  if (load.kind === "wrk") return (seconds) => wrk(port, load, seconds)
  if (load.kind === "redis") return (seconds) => redisBenchmark(port, load, seconds)
  if (load.kind === "handshake" || load.kind === "tls") {
    const context = createSecureContext({ ca })
    const connect = (): Promise<SecureClient> => SecureClient.connect(port, load.size, context)
    if (load.kind === "handshake") return (seconds) => driveHandshakes(each(() => connect), seconds)
    const clients = await Promise.all(each(connect))
    return (seconds) => driveSecure(clients, seconds)
  }
  const clients = each(() => plainClient(port, load))
  return (seconds) => drive(clients, seconds)
}

let run: Generator["run"] = () => Promise.reject(new Error("no load has been prepared"))

answer<Generator>({
  hold: (port, count) => {
    for (let left = count; left > 0; left -= wave) {
      drive(Array.from({ length: Math.min(wave, left) }, () => new EchoClient(port, new Request(64))), 0)
    }
  },
  prepare: async (port, load, ca) => void (run = await prepare(port, load, ca)),
  run: (seconds) => run(seconds)
})
exitWithParent()
