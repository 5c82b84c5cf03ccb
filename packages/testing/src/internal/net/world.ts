/** The state of one simulated network. */
import * as Result from "#effect/Result"
import { numbersFrom } from "#effect/seeds"
import type { Address, Driver } from "effect-sockets"
import * as check from "../arguments.js"
import type { Timeline } from "../time/timeline.js"
import type { Recorder } from "../trace/recorder.js"
import type { Call } from "../types/network.js"
import { canonical, isGroup, isLoopback, isWildcard, loopback, numbered, plain, withPort } from "./addresses.js"
import { Host } from "./host.js"
import { type End, Links } from "./links.js"

/** The two ends of a packet, once the wildcards in them are filled in. */
export interface Route {
  readonly source: Address.Inet
  readonly destination: Address.Inet
  readonly to: Host
}

/** A socket, as the network knows it. */
export interface Resident {
  readonly host: Host
  /** A link or a host has changed. */
  review(): void
  /** Its host has lost power. */
  crash(): void
}

export class World {
  readonly hosts: Map<string, Host> = new Map()
  readonly links: Links = new Links(this)
  /** Every socket that a host still has state for, in the order of their making. */
  readonly sockets: Set<Resident> = new Set()
  /** By the text of an IP address. */
  readonly owners: Map<string, Host> = new Map()
  /** For the explorer, which times its faults by these. */
  onHost: ((host: Host) => void) | undefined = undefined
  onSend: ((from: Host, to: Host, type: Driver.SocketType) => void) | undefined = undefined
  private readonly random: () => number
  private lastNumber = 0

  constructor(seed: number, readonly time: Timeline, readonly trace: Recorder | undefined) {
    this.random = numbersFrom(seed)
  }

  chance(probability: number): boolean {
    return probability > 0 && this.random() < probability
  }

  /** A whole number from 0 up to, and not including, `limit`. */
  below(limit: number): number {
    return Math.floor(this.random() * limit)
  }

  /** The host of that name, which is made if it is new. */
  ensureHost(name: string): Host {
    return this.hosts.get(canonical(name)) ?? this.register(name, this.nextAddresses())
  }

  addHost(name: string, addresses: ReadonlyArray<Address.Inet> | undefined): check.Checked<Host> {
    if (this.hosts.has(canonical(name))) return check.invalid(`there is already a host ${check.quote(name)}`)
    for (const address of addresses ?? []) {
      const owner = this.owners.get(address.host)
      if (owner !== undefined) return check.invalid(`${address.host} already belongs to ${check.quote(owner.name)}`)
      if (isLoopback(address) || isWildcard(address) || isGroup(address) || address.zone !== undefined) {
        return check.invalid(`${address.host} cannot be the address of a host`)
      }
    }
    return Result.succeed(this.register(name, addresses ?? this.nextAddresses()))
  }

  private nextAddresses(): ReadonlyArray<Address.Inet> {
    for (;;) {
      const addresses = numbered(++this.lastNumber)
      if (!addresses.some(({ host }) => this.owners.has(host))) return addresses
    }
  }

  private register(name: string, addresses: ReadonlyArray<Address.Inet>): Host {
    const host = new Host(canonical(name), addresses)
    this.hosts.set(host.name, host)
    for (const address of addresses) this.owners.set(address.host, host)
    this.onHost?.(host)
    return host
  }

  findHost(name: string): check.Checked<Host> {
    const host = this.hosts.get(canonical(name))
    if (host !== undefined) return Result.succeed(host)
    const known = [...this.hosts.keys()].slice(0, 20).join(", ") || "none yet"
    return check.invalid(`there is no host ${check.quote(name)} (hosts: ${known})`)
  }

  /** A host by its name, or one of the hosts' addresses. */
  findEnd(text: string): check.Checked<End> {
    const address = Result.getOrUndefined(check.ip(text))
    return address !== undefined && this.owners.has(address.host) ? Result.succeed(address.host) : this.findHost(text)
  }

  /** The way from a socket that is bound to `local` to one host. */
  route(from: Host, local: Address.Inet, target: Address.Inet): Route | Driver.Errno {
    const { family } = target
    const destination = isWildcard(target) ? withPort(loopback[family], target.port) : target
    const to = isLoopback(destination) ? from : this.owners.get(destination.host)
    const automatic = isWildcard(local) || isGroup(local)
    const source = !automatic
      ? local
      : isLoopback(destination)
      ? loopback[family]
      : to === from
      ? destination
      : from.primary(family)
    if (source?.family !== family || isGroup(destination)) return "ENETUNREACH"
    if (to === undefined) return "EHOSTUNREACH"
    if (to !== from && isLoopback(source)) return "EINVAL"
    return { source: source === local ? local : withPort(source, local.port), destination, to }
  }

  /** A program has begun a connect, or has handed over bytes. */
  noteSend(from: Host, address: Address.Address | undefined, type: Driver.SocketType): void {
    if (this.onSend === undefined) return
    const to = address === undefined || address.family === "unix" ? undefined : this.owners.get(plain(address).host)
    this.onSend(from, to ?? from, type)
  }

  /** The errno that a test has planned for this call, if any. */
  plannedFailure(
    host: Host,
    call: Call,
    type?: Driver.SocketType,
    one?: Address.Address,
    other?: Address.Address
  ): Driver.Errno | undefined {
    const errno = host.failures.size === 0 ? undefined : host.takeFailure(call, type, [one, other])
    if (errno !== undefined) this.trace?.fault([host], `${call} fails with ${errno}`)
    return errno
  }
}

/** The state behind each `SimNetwork`, for the explorer. */
export const worlds: WeakMap<object, World> = new WeakMap()
