/** What TCP and UDP sockets share: having a port, and finding a route. */
import type { Address, Driver } from "effect-sockets"
import { type IpFamily, isGroup, isWildcard, plain, wildcard, withPort } from "../net/addresses.js"
import type { Host } from "../net/host.js"
import type { World } from "../net/world.js"
import type { Holder, Ports } from "./ports.js"
import { SimSocket } from "./socket.js"

export abstract class InetSocket extends SimSocket implements Holder {
  local: Address.Inet
  remote: Address.Inet | undefined = undefined
  /** The program chose the port, rather than the host. */
  protected portChosen = false
  protected abstract readonly ports: Ports<InetSocket>

  constructor(world: World, host: Host, override readonly family: IpFamily, type: Driver.SocketType) {
    super(world, host, family, type)
    this.local = wildcard[family]
  }

  /** An address as this socket uses it, if it can. */
  protected usable(address: Address.Address): Address.Inet | undefined {
    if (address.family === "unix") return undefined
    const inet = plain(address)
    return inet.family === this.family || (this.family === "ipv6" && !this.option("ipv6Only")) ? inet : undefined
  }

  protected bindTo(requested: Address.Address): Driver.Errno | undefined {
    const address = this.usable(requested)
    if (address === undefined || this.local.port !== 0) return "EINVAL"
    if (!isWildcard(address) && !isGroup(address) && !this.host.owns(address)) return "EADDRNOTAVAIL"
    const port = address.port === 0 ? this.ports.ephemeral() : address.port
    if (port === undefined || (address.port !== 0 && this.ports.conflicts(this, address))) return "EADDRINUSE"
    this.local = withPort(address, port)
    this.portChosen = address.port !== 0
    this.ports.add(this)
    return undefined
  }

  /** Gives the socket a port if it has none, and tells whether it has one now. */
  protected ensurePort(): boolean {
    return this.local.port !== 0 || this.bindTo(this.local) === undefined
  }
}
