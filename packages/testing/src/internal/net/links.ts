/**
 * What lies between two addresses. Rules are set between ends, each a host or one address; a path is one direction
 * between two addresses, and obeys the most specific rule that speaks of each condition.
 */
import * as Result from "#effect/Result"
import type { Address } from "effect-sockets"
import * as check from "../arguments.js"
import { type Micros, second } from "../time/timers.js"
import type { Conditions } from "../types/network.js"
import type { Host } from "./host.js"
import type { World } from "./world.js"

export interface Rule {
  latency: Micros
  jitter: Micros
  bandwidth: number
  loss: number
  duplication: number
  reordering: number
  split: number
  merge: number
  cut: boolean
  held: boolean
}

const perfect: Rule = {
  latency: 0,
  jitter: 0,
  bandwidth: Infinity,
  loss: 0,
  duplication: 0,
  reordering: 0,
  split: 0,
  merge: 0,
  cut: false,
  held: false
}

const checkCondition = (name: string, value: unknown): check.Checked<number> => {
  const number = typeof value === "number" ? value : NaN
  switch (name) {
    case "latency":
    case "jitter":
      return Result.flatMap(
        check.duration(name, value as NonNullable<Conditions["latency"]>),
        (micros) => check.expect(micros < Infinity, name, "finite", micros)
      )
    case "bandwidth":
      return Result.map(check.expect(number > 0, name, "more than 0 bytes a second", value), () => number)
    case "loss":
    case "duplication":
    case "reordering":
    case "split":
    case "merge":
      return Result.map(
        check.expect(number >= 0 && number <= 1, name, "a probability from 0 to 1", value),
        () => number
      )
    default:
      return check.invalid(`there is no condition ${check.quote(name)}`)
  }
}

export const toRule = (conditions: Conditions): check.Checked<Partial<Rule>> =>
  Result.all(Object.fromEntries(
    Object.entries(conditions).filter(([, value]) => value !== undefined).map((
      [name, value]
    ) => [name, checkCondition(name, value)])
  ))

/** A rule of the explorer's. It comes on top of those that the scenario sets, which neither see nor end it. */
export interface Imposed {
  readonly covers: (from: Host, to: Host) => boolean
  readonly rule: Partial<Rule>
}

const worsen = (rule: Rule, by: Partial<Rule>): void => {
  for (const name of ["latency", "jitter"] as const) rule[name] += by[name] ?? 0
  for (const name of ["loss", "duplication", "split", "merge"] as const) {
    rule[name] = Math.max(rule[name], by[name] ?? 0)
  }
  for (const name of ["cut", "held"] as const) rule[name] ||= by[name] ?? false
}

/** A host, or one IP address as text. */
export type End = Host | string

export class Path {
  /** Datagrams that have left and not arrived. */
  datagrams = 0
  private busyUntil: Micros = 0
  private readonly waiting: Array<() => void> = []
  private version = -1
  private cached = perfect

  constructor(
    private readonly world: World,
    readonly from: Host,
    readonly to: Host,
    private readonly source: string,
    private readonly destination: string
  ) {}

  get rule(): Rule {
    const { links } = this.world
    if (this.version !== links.version) {
      this.version = links.version
      const { destination, from, source, to } = this
      this.cached = {
        ...perfect,
        ...from === to ? {} : links.everywhere,
        ...links.between(from, to),
        ...links.between(source, to),
        ...links.between(from, destination),
        ...links.between(source, destination)
      }
      for (const { covers, rule } of links.imposed) if (covers(from, to)) worsen(this.cached, rule)
    }
    return this.cached
  }

  /** Why nothing can cross now, if so. */
  get obstacle(): "partition" | "host down" | undefined {
    return this.rule.cut ? "partition" : this.to.up ? undefined : "host down"
  }

  /** Why the next packet is dropped, if it is. */
  dropsNext(): "partition" | "host down" | "loss" | undefined {
    return this.obstacle ?? (this.world.chance(this.rule.loss) ? "loss" : undefined)
  }

  /** Puts `size` bytes on the path, and says when they arrive. */
  book(size: number): Micros {
    const { bandwidth, jitter, latency } = this.rule
    const { now } = this.world.time
    // Fractions are kept, or small packets would be slower than the bandwidth says.
    this.busyUntil = bandwidth === Infinity ? now : Math.max(this.busyUntil, now) + size * second / bandwidth
    return Math.ceil(this.busyUntil) + latency + (jitter === 0 ? 0 : this.world.below(jitter + 1))
  }

  /** Calls `arrive` at the given time, or at the release that follows it. With `atOnce`, that may be in this call. */
  carry(at: Micros, atOnce: boolean, arrive: () => void): void {
    const land = (): void => {
      if (this.rule.held || this.waiting.length > 0) {
        this.waiting.push(arrive)
        this.world.links.holding.add(this)
      } else arrive()
    }
    if (atOnce && at <= this.world.time.now) land()
    else this.world.time.at(at, land)
  }

  release(): void {
    // What these arrivals cause to be sent joins the end of the list.
    for (const arrive of this.waiting) arrive()
    this.waiting.length = 0
  }
}

export class Links {
  version = 0
  readonly everywhere: Partial<Rule> = {}
  /** The paths on which packets wait for a release. */
  readonly holding: Set<Path> = new Set()
  readonly imposed: Set<Imposed> = new Set()
  private readonly rules = new Map<End, Map<End, Partial<Rule>>>()

  constructor(private readonly world: World) {}

  path(from: Host, source: Address.Inet, to: Host, destination: Address.Inet): Path {
    const key = `${source.host} ${destination.host} ${to.name}`
    let path = from.paths.get(key)
    if (path === undefined) from.paths.set(key, path = new Path(this.world, from, to, source.host, destination.host))
    return path
  }

  between(from: End, to: End): Partial<Rule> | undefined {
    return this.rules.get(from)?.get(to)
  }

  setEverywhere(change: Partial<Rule>): void {
    Object.assign(this.everywhere, change)
    this.version++
  }

  set(pairs: ReadonlyArray<readonly [End, End]>, change: Partial<Rule>): void {
    for (const [from, to] of pairs) {
      const rules = this.rules.get(from) ?? new Map<End, Partial<Rule>>()
      const rule = { ...rules.get(to), ...change }
      // An end to a fault is no rule of its own, or it would hide a later and wider one.
      if (rule.cut === false) delete rule.cut
      if (rule.held === false) delete rule.held
      this.rules.set(from, rules.set(to, rule))
    }
    this.changed()
  }

  setImposed(imposed: Imposed, inForce: boolean): void {
    if (inForce) this.imposed.add(imposed)
    else this.imposed.delete(imposed)
    this.changed()
  }

  private changed(): void {
    this.version++
    for (const path of this.holding) {
      if (path.rule.held) continue
      path.release()
      this.holding.delete(path)
    }
  }
}
