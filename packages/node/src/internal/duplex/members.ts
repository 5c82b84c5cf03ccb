/** The members of `net.Socket` that only tell of a connection, or pass an option on to it. */
import type { Connection, Socket } from "effect-sockets"
import type { SocketReadyState } from "node:net"
import { Duplex } from "node:stream"
import { familyOf } from "./errors.js"

/** The addresses that a socket shows. They are the connection's, which behind a PROXY header are not the system's. */
export const addressesOf = ({ localAddress: local, remoteAddress: remote }: Connection.Connection): object => ({
  localAddress: local.host,
  localPort: local.port,
  localFamily: familyOf(local),
  remoteAddress: remote.host,
  remotePort: remote.port,
  remoteFamily: familyOf(remote)
})

export interface LocalAddress {
  readonly address?: string
  readonly family?: string
  readonly port?: number
}

const localAddressOf = (connection: Connection.Connection | undefined): LocalAddress => {
  const local = connection?.localAddress
  return local === undefined || local.family === "unix"
    ? {}
    : { address: local.host, family: local.family === "ipv4" ? "IPv4" : "IPv6", port: local.port }
}

/** Makes one of Node's own sockets show them. */
export const showAddresses = (socket: object, connection: Connection.Connection): void => {
  const members = { ...addressesOf(connection), address: () => localAddressOf(connection) }
  for (const [name, value] of Object.entries(members)) {
    Object.defineProperty(socket, name, { value, configurable: true, writable: true })
  }
}

export abstract class SocketMembers<C extends Connection.Connection> extends Duplex {
  connection: C | undefined = undefined
  connecting = false
  /** Whether this library's TLS protects the connection. */
  readonly encrypted: boolean = false
  declare readonly localAddress?: string
  declare readonly localPort?: number
  declare readonly localFamily?: string
  declare readonly remoteAddress: string | undefined
  declare readonly remotePort: number | undefined
  declare readonly remoteFamily: "IPv4" | "IPv6" | undefined
  readonly autoSelectFamilyAttemptedAddresses: Array<string> = []
  /** The name that was dialled. `tls.connect({ socket })` checks the certificate against it. */
  _host: string | null = null

  #keepAlive: string | undefined

  /** As in `net.Socket`, an option that the socket lacks is ignored. */
  protected abstract setOptions(options: Socket.Options): void

  get pending(): boolean {
    return this.connection === undefined || this.destroyed
  }

  get readyState(): SocketReadyState {
    if (this.connecting) return "opening"
    return this.readable ? this.writable ? "open" : "readOnly" : this.writable ? "writeOnly" : "closed"
  }

  get bufferSize(): number {
    return this.writableLength
  }

  address(): LocalAddress {
    return localAddressOf(this.connection)
  }

  destroySoon(): void {
    if (this.writable) this.end()
    if (this.writableFinished) this.destroy()
    else this.once("finish", () => this.destroy())
  }

  setNoDelay(noDelay: boolean = true): this {
    this.setOptions({ noDelay: Boolean(noDelay) })
    return this
  }

  setKeepAlive(enable: boolean = false, initialDelay: number = 0): this {
    // An HTTP agent says the same again after every response.
    if (this.#keepAlive === `${enable} ${initialDelay}`) return this
    this.#keepAlive = `${enable} ${initialDelay}`
    this.setOptions({ keepAlive: Boolean(enable), keepAliveIdle: initialDelay >= 1000 ? initialDelay : undefined })
    return this
  }
}
