/** The process that makes the load. A wrong, missing or surplus byte in a reply ends it. */
import { answer, exitWithParent } from "../process/child.js"
import { BurstClient, type Client, drive, EchoClient, ShortClient } from "./clients.js"
import { driveSecure, SecureClient } from "./secure.js"
import type { Outcome } from "./tally.js"

/** What the clients do. */
export interface Load {
  readonly kind: "echo" | "connect" | "udp" | "tls"
  readonly clients: number
  /** The bytes in a message. */
  readonly size: number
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

const plain: Array<Client> = []
const secure: Array<SecureClient> = []

const plainClient = (port: number, { kind, size }: Load): Client =>
  kind === "udp" ? new BurstClient(port, size, burst) : new (kind === "echo" ? EchoClient : ShortClient)(port, size)

answer<Generator>({
  hold: (port, count) => {
    for (let left = count; left > 0; left -= wave) {
      drive(Array.from({ length: Math.min(wave, left) }, () => new EchoClient(port, 64)), 0)
    }
  },
  prepare: async (port, load, ca) => {
    for (let index = 0; index < load.clients; index++) {
      if (load.kind === "tls") secure.push(await SecureClient.connect(port, load.size, ca))
      else plain.push(plainClient(port, load))
    }
  },
  run: (seconds) => secure.length > 0 ? driveSecure(secure, seconds) : drive(plain, seconds)
})
exitWithParent()
