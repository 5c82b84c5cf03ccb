/** One machine: its addresses, and the failures that a test has planned for its calls. */
import type { Address, Driver } from "effect-sockets"
import { Processor } from "../time/place.js"
import type { Call } from "../types/network.js"
import { type IpFamily, isLoopback } from "./addresses.js"
import type { Path } from "./links.js"

export interface PlannedFailure {
  readonly call: Call
  readonly errno: Driver.Errno
  /** An IP address, or a whole address, as text. */
  readonly address: string | undefined
  /** Only calls on sockets of this type. */
  readonly type?: Driver.SocketType
  skip: number
  times: number
}

export class Host {
  up = true
  readonly processor: Processor
  /** How many started programs have not ended. */
  programs = 0
  readonly paths: Map<string, Path> = new Map()
  readonly failures: Set<PlannedFailure> = new Set()
  /** Told of each crash and restart. */
  readonly observers: Set<() => void> = new Set()

  constructor(readonly name: string, readonly addresses: ReadonlyArray<Address.Inet>) {
    this.processor = new Processor(name)
  }

  owns(address: Address.Inet): boolean {
    return isLoopback(address) || this.addresses.some(({ host }) => host === address.host)
  }

  /** The address from which this host reaches others. */
  primary(family: IpFamily): Address.Inet | undefined {
    return this.addresses.find((address) => address.family === family)
  }

  /** The errno that is planned for this call, which uses it up. */
  takeFailure(
    call: Call,
    type: Driver.SocketType | undefined,
    addresses: ReadonlyArray<Address.Address | undefined>
  ): Driver.Errno | undefined {
    for (const failure of this.failures) {
      const { address: wanted } = failure
      if (failure.call !== call || (failure.type ?? type) !== type) continue
      if (wanted !== undefined && !addresses.some((one) => one?.host === wanted || one?.toString() === wanted)) continue
      if (failure.skip-- > 0) continue
      if (--failure.times === 0) this.failures.delete(failure)
      return failure.errno
    }
    return undefined
  }
}

/** State that each host has one of, such as a table of ports, for a module that a host does not know. */
export const perHost = <A extends object>(make: () => A): (host: Host) => A => {
  const all = new WeakMap<Host, A>()
  return (host) => {
    let one = all.get(host)
    if (one === undefined) all.set(host, one = make())
    return one
  }
}
