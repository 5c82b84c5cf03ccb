/**
 * A UDP socket, with broadcast, multicast and "port unreachable". All hosts are one hop apart, a send never waits, and
 * there is no fragmentation.
 */
import * as Effect from "#effect/Effect"
import * as Equal from "#effect/Equal"
import { type Address, Driver } from "effect-sockets"
import type { DropReason } from "../../Trace.js"
import * as Ip from "../net/addresses.js"
import { type Host, perHost } from "../net/host.js"
import type { Path } from "../net/links.js"
import type { Route, World } from "../net/world.js"
import { millisecond } from "../time/timers.js"
import { copyOf, Messages } from "./buffers.js"
import { describe, type Header, interfaces, overridesOf } from "./control.js"
import { InetSocket } from "./inet.js"
import { choose, Ports } from "./ports.js"

const portsOf = perHost(() => new Ports<UdpSocket>())

type Errno = Driver.Errno

const maxPayload = { ipv4: 65507, ipv6: 65527 }
/** Past this many datagrams on one path, it drops the next. */
const maxInFlight = 10_000

const keyOf = (group: Address.Inet, source: Address.Inet | undefined, name: string): string =>
  `${group.host} ${source?.host ?? "any"} ${name}`

export class UdpSocket extends InetSocket {
  readonly kind = "udp"
  protected readonly inbox: Messages = new Messages()
  protected readonly ports: Ports<UdpSocket>
  private readonly memberships = new Set<string>()
  private multicastInterface: string | undefined = undefined
  private drops = 0
  private inputShut = false
  private outputShut = false

  constructor(world: World, host: Host, family: Ip.IpFamily) {
    super(world, host, family, "datagram")
    this.ports = portsOf(host)
  }

  protected readiness(): number {
    return Driver.Writable | (this.inputShut || !this.inbox.empty ? Driver.Readable : 0) |
      (this.inputShut && this.outputShut ? Driver.HungUp : 0)
  }

  listen(): Effect.Effect<void, Errno> {
    return Effect.fail("EOPNOTSUPP")
  }

  dropped(): number {
    return this.drops
  }

  setMembership(membership: Driver.Membership, joined: boolean): Errno | undefined {
    const { group, interface: name = "eth0", source } = membership
    if (!Ip.isMulticast(group) || this.usable(group) === undefined) return "EINVAL"
    if (!interfaces.includes(name)) return "ENODEV"
    const key = keyOf(Ip.plain(group), source && Ip.plain(source), name)
    if (this.memberships.has(key) === joined) return joined && source === undefined ? "EADDRINUSE" : "EADDRNOTAVAIL"
    this.memberships[joined ? "add" : "delete"](key)
    return undefined
  }

  setMulticastInterface(name: string): Errno | undefined {
    if (!interfaces.includes(name)) return "ENODEV"
    this.multicastInterface = name
    return undefined
  }

  /** The interface through which a datagram for many hosts leaves. */
  private exit(group: Address.Inet, local: Address.Inet): string {
    const chosen = Ip.isMulticast(group) ? this.multicastInterface : undefined
    return chosen ?? (Ip.isLoopback(group) || Ip.isLoopback(local) ? "lo" : "eth0")
  }

  /** The route of a datagram. For a group, `to` is this host. */
  private route(address: Address.Address, chosen?: Address.Inet): Route | Errno {
    const { host } = this
    const target = this.usable(address)
    if (target === undefined) return "ENETUNREACH"
    const local = chosen === undefined ? this.local : Ip.withPort(chosen, this.local.port)
    if (!Ip.isGroup(target)) return this.world.route(host, local, target)
    if (Ip.isBroadcast(target) && !this.option("broadcast")) return "EACCES"
    const own = this.exit(target, local) === "lo" ? Ip.loopback[target.family] : host.primary(target.family)
    const source = Ip.isWildcard(local) || Ip.isGroup(local) ? own : local
    if (source?.family !== target.family) return "ENETUNREACH"
    return { source: Ip.withPort(source, local.port), destination: target, to: host }
  }

  protected connectTo(address: Address.Address): Errno | undefined {
    const route = this.ensurePort() ? this.route(address) : "EADDRNOTAVAIL"
    if (typeof route === "string") return route
    if (Ip.isWildcard(this.local)) this.local = route.source
    this.remote = route.destination
    return undefined
  }

  protected transmit(vectors: ReadonlyArray<Uint8Array>, message?: Driver.Outgoing): number | Errno {
    if (!this.ensurePort()) return "EADDRNOTAVAIL"
    const address = message?.address ?? this.remote
    if (address === undefined) return "EDESTADDRREQ"
    const overrides = overridesOf(message?.control ?? [])
    if (typeof overrides === "string" || address.port === 0) return "EINVAL"
    if (overrides.source !== undefined && !this.host.owns(overrides.source)) return "ENETUNREACH"
    const route = this.route(address, overrides.source)
    if (typeof route === "string") return route
    const { destination, source, to } = route
    if (Driver.lengthOf(vectors) > maxPayload[destination.family]) return "EMSGSIZE"
    const errno = this.takeError() ?? (this.outputShut ? "EPIPE" : undefined)
    if (errno !== undefined) return errno

    const group = Ip.isGroup(destination)
    const header: Header = {
      source,
      destination,
      interface: group ? this.exit(destination, source) : Ip.isLoopback(destination) ? "lo" : "eth0",
      ttl: overrides.ttl ?? this.option(Ip.isMulticast(destination) ? "multicastTtl" : "ttl"),
      tos: overrides.tos ?? this.option("tos")
    }
    const payload = copyOf(vectors)
    for (const host of group ? this.audience(header) : [to]) this.launch(host, header, payload)
    return payload.length
  }

  /** The hosts that a broadcast or a multicast goes to. */
  private audience(header: Header): ReadonlyArray<Host> {
    if (header.interface === "lo") return [this.host]
    const looped = Ip.isBroadcast(header.destination) || this.option("multicastLoopback") !== 0
    return [...this.world.hosts.values()].filter((host) =>
      (host === this.host ? looped : header.ttl > 0 && host.primary(header.destination.family) !== undefined) &&
      UdpSocket.receivers(host, header).length > 0
    )
  }

  private launch(to: Host, header: Header, payload: Uint8Array): void {
    const { world } = this
    const { destination, source } = header
    const path = world.links.path(this.host, source, to, destination)
    const { duplication, latency, reordering } = path.rule
    const sentAt = world.time.now
    const record = (dropped: DropReason | undefined): void =>
      world.trace?.packet(path, source, destination, payload, sentAt, dropped)
    const dropped = path.datagrams >= maxInFlight ? "queue full" : path.dropsNext()
    if (dropped !== undefined) return record(dropped)
    for (let copies = world.chance(duplication) ? 2 : 1; copies > 0; copies--) {
      const detour = world.chance(reordering) ? 1 + world.below(2 * Math.max(latency, millisecond)) : 0
      path.carry(path.book(payload.length) + detour, path.datagrams++ === 0, () => {
        path.datagrams--
        record(to.up ? this.land(path, header, payload) : "host down")
      })
    }
  }

  private static receivers(host: Host, header: Header): ReadonlyArray<UdpSocket> {
    const { destination, source } = header
    const hearing = portsOf(host).hearing(destination).filter((socket) => socket.hears(header))
    if (Ip.isGroup(destination)) return hearing
    const chosen = hearing.find((socket) => socket.remote !== undefined) ?? choose(hearing, source)
    return chosen === undefined ? [] : [chosen]
  }

  private hears({ destination, interface: name, source }: Header): boolean {
    if (this.remote !== undefined && !Equal.equals(this.remote, source)) return false
    return !Ip.isMulticast(destination) ||
      [undefined, source].some((sender) => this.memberships.has(keyOf(destination, sender, name)))
  }

  /** A datagram of this socket has reached a host. Gives the reason if nobody there got it. */
  private land(path: Path, header: Header, payload: Uint8Array): DropReason | undefined {
    const receivers = UdpSocket.receivers(path.to, header)
    if (receivers.length > 0) {
      return receivers.map((socket) => socket.enqueue(header, payload)).includes(true) ? undefined : "queue full"
    }
    const back = this.world.links.path(path.to, header.destination, this.host, header.source)
    if (!Ip.isGroup(header.destination) && back.dropsNext() === undefined) {
      back.carry(back.book(0), true, () => {
        if (Equal.equals(this.remote, header.destination)) this.error = "ECONNREFUSED"
        this.changed()
      })
    }
    return "no socket"
  }

  private enqueue(header: Header, payload: Uint8Array): boolean {
    if (this.inbox.used >= this.option("receiveBufferSize")) {
      this.drops++
      return false
    }
    const { destination, source } = header
    const own = header.interface === "lo" ? Ip.loopback[destination.family] : this.host.primary(destination.family)
    const control = describe(
      this,
      header,
      Ip.isGroup(destination) ? own ?? destination : destination,
      this.world.time.now
    )
    this.inbox.push({ payload, address: source, control })
    this.changed()
    return true
  }

  protected whenEmpty(): Errno {
    return "EAGAIN"
  }

  protected consumed(): void {}

  protected shutDown(side: "read" | "write"): Errno | undefined {
    if (side === "read") this.inputShut = true
    else this.outputShut = true
    return this.remote === undefined ? "ENOTCONN" : undefined
  }

  protected end(): void {
    this.inbox.clear()
    this.ports.delete(this)
    this.world.sockets.delete(this)
  }
}
