/** Who holds which port of one protocol on one host, by Linux's rules. There is no TIME_WAIT. */
import type { Address, Driver } from "effect-sockets"
import { isWildcard } from "../net/addresses.js"

export interface Holder {
  readonly local: Address.Inet
  readonly listening: boolean
  option(name: Driver.OptionName): number
}

const firstEphemeral = 32768
const ephemeralCount = 61000 - firstEphemeral

/** Whether a socket that is bound to `local` hears what is sent to `address`. */
const covers = (holder: Holder, local: Address.Inet, address: Address.Inet): boolean =>
  local.host === address.host ||
  (isWildcard(local) && (local.family === address.family || (local.family === "ipv6" && !holder.option("ipv6Only"))))

const specificity = ({ local }: Holder): number => !isWildcard(local) ? 2 : local.family === "ipv4" ? 1 : 0

export class Ports<H extends Holder> {
  private readonly holders = new Map<number, Set<H>>()
  private cursor = 0

  /** A port that nobody holds, if one is left. */
  ephemeral(): number | undefined {
    for (let tries = 0; tries < ephemeralCount; tries++) {
      const port = firstEphemeral + this.cursor++ % ephemeralCount
      if (!this.holders.has(port)) return port
    }
    return undefined
  }

  /** Whether another socket stands in the way of `holder` at `address`. */
  conflicts(holder: H, address: Address.Inet): boolean {
    for (const other of this.holders.get(address.port) ?? []) {
      if (other === holder || !(covers(other, other.local, address) || covers(holder, address, other.local))) continue
      const both = (name: Driver.OptionName): boolean => holder.option(name) !== 0 && other.option(name) !== 0
      if (!both("reusePort") && !(both("reuseAddress") && !other.listening)) return true
    }
    return false
  }

  add(holder: H): void {
    const { port } = holder.local
    this.holders.set(port, (this.holders.get(port) ?? new Set<H>()).add(holder))
  }

  delete(holder: H): void {
    const { port } = holder.local
    const holders = this.holders.get(port)
    if (holders?.delete(holder) === true && holders.size === 0) this.holders.delete(port)
  }

  /** All who hear what is sent to an address. */
  hearing(address: Address.Inet): Array<H> {
    return [...this.holders.get(address.port) ?? []].filter((holder) => covers(holder, holder.local, address))
  }
}

/** The one of several that gets a packet: the most specific, then by the sender's port if they share, else the newest. */
export const choose = <H extends Holder>(candidates: ReadonlyArray<H>, source: Address.Inet): H | undefined => {
  if (candidates.length < 2) return candidates[0]
  const top = Math.max(...candidates.map(specificity))
  const best = candidates.filter((holder) => specificity(holder) === top)
  return best.every((holder) => holder.option("reusePort") !== 0) ? best[source.port % best.length] : best.at(-1)
}
