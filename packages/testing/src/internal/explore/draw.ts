/**
 * Drawing a plan from a seed. Each plan uses a random half of the kinds, since one kind of fault often hides the bug
 * that another would show ("swarm testing", Groce et al. 2012). Most faults are timed by the sends of a run without
 * faults, since bugs lie between a message and its answer, and are about as long as the program's own time-outs.
 */
import { Dice } from "../dice.js"
import { type Micros, millisecond } from "../time/timers.js"
import type { Fault, FaultKind, Timing } from "../types/plan.js"
import type { Outcome } from "./attempt.js"
import type { Send } from "./enact.js"
import type { Plan } from "./plan.js"

/** A longer sleep is more likely a guard against a hang than a time-out of the protocol. */
const longestScale = 60_000

const rounded = (value: number): number => Number(value.toPrecision(2))

type Failure = Pick<Extract<Fault, { readonly kind: "fail" }>, "call" | "errno">

const failures: readonly [Failure, ...Array<Failure>] = [
  { call: "accept", errno: "EMFILE" },
  { call: "accept", errno: "ECONNABORTED" },
  { call: "connect", errno: "ENETUNREACH" },
  { call: "connect", errno: "EADDRNOTAVAIL" },
  { call: "send", errno: "ENOBUFS" },
  { call: "receive", errno: "ENOMEM" }
]

/** What a run without faults has shown. Times are in milliseconds. */
export class Survey {
  readonly length: number
  readonly hosts: ReadonlyArray<string>
  readonly started: ReadonlyArray<string>
  readonly sends: ReadonlyArray<Send>
  /** The same sends, by their two hosts. */
  readonly links: ReadonlyArray<ReadonlyArray<Send>>
  readonly scales: ReadonlyArray<number>
  readonly limit: number
  readonly kinds: ReadonlyArray<FaultKind>

  constructor({ hosts, journal, time }: Outcome<unknown>, allowed: ReadonlyArray<FaultKind>, limit: Micros) {
    const { sends } = journal
    const links = new Map<string, Array<Send>>()
    for (const send of sends) {
      const key = `${send.host} ${send.to}`
      if (links.get(key)?.push(send) === undefined) links.set(key, [send])
    }
    this.length = time / millisecond
    this.hosts = hosts
    this.started = [...journal.started]
    this.sends = sends
    this.links = [...links.values()]
    this.scales = [...journal.sleeps].map((length) => length / millisecond).filter((n) => n >= 1 && n <= longestScale)
    this.limit = limit / millisecond
    this.kinds = allowed.filter((kind) => this.canUse(kind))
  }

  private canUse(kind: FaultKind): boolean {
    if (kind === "order" || kind === "preemption") return true
    if (kind === "powerOff") return this.started.length > 0
    if (kind === "duplication") return this.sends.some(({ type }) => type === "datagram")
    if (["split", "merge", "reset", "fail"].includes(kind)) return this.sends.some(({ type }) => type === "stream")
    return this.hosts.length > (kind === "pause" || kind === "skew" ? 0 : 1)
  }
}

class Draw {
  /** About as long as a packet takes under this plan. */
  private delay = 0
  private last: { readonly send: Send | undefined; readonly timing: Timing } | undefined

  constructor(private readonly survey: Survey, private readonly dice: Dice) {}

  /** A fault that holds from the start, if the kind is such. Those that slow a program end in good time. */
  standing(kind: FaultKind, alone: boolean): Fault | undefined {
    const { dice, survey } = this
    const passing = { for: rounded(Math.min(Math.max(60_000, 2 * survey.length), survey.limit / 4)) }
    switch (kind) {
      case "latency":
      case "jitter": {
        const millis = rounded(dice.spread(1, 50))
        this.delay += millis
        return { kind, millis, ...passing }
      }
      case "loss":
        return { kind, probability: rounded(dice.spread(0.01, 0.15)), ...passing }
      case "split":
      case "merge":
      case "duplication":
        return { kind, probability: rounded(dice.between(0.1, 0.7)) }
      case "order":
        return { kind, seed: dice.below(1_000_000) }
      case "preemption": {
        // An even seed keeps fibers abreast, which takes many yields. They are slow, so only some plans can afford them.
        const seed = dice.below(1_000_000)
        const often = alone && seed % 2 === 0
        return {
          kind,
          seed,
          probability: rounded(often ? dice.between(0.4, 0.9) : dice.spread(0.005, alone ? 0.3 : 0.1))
        }
      }
      default:
        return undefined
    }
  }

  /** Clocks that have never agreed. */
  drift(): Plan {
    const { dice, survey } = this
    return survey.hosts.filter(() => dice.chance(Math.min(0.5, 3 / survey.hosts.length)))
      .map((host) => ({ kind: "skew", host, millis: Math.ceil(this.duration()) }))
  }

  timed(kind: FaultKind): Fault | undefined {
    const { dice, survey } = this
    const { send, timing: start } = this.moment()
    const timing = { ...start, for: this.duration() }
    this.last = { send, timing }
    const near = send === undefined || dice.chance(0.15) ? survey.hosts : [send.host, send.to]
    const host = dice.pick(near) ?? ""
    switch (kind) {
      case "partition":
      case "hold":
        return { kind, ...this.sides(host, near), ...dice.chance(0.4) ? { oneWay: true } : {}, ...timing }
      case "reset":
        return { kind, ...send ? { from: [send.host], to: [send.to] } : this.sides(host, near), ...start }
      case "fail":
        return { kind, host, ...dice.oneOf(failures), ...timing }
      case "powerOff":
        return { kind, host: survey.started.includes(host) ? host : dice.pick(survey.started) ?? host, ...timing }
      case "pause":
        return { kind, host, ...timing }
      case "skew": {
        const millis = Math.ceil(this.duration()) * dice.oneOf([1, -1])
        return { kind, host, millis, ...dice.oneOf([timing, start]) }
      }
      default:
        return undefined
    }
  }

  private scale(): number {
    return this.dice.pick(this.survey.scales) ?? this.dice.spread(5, 5000)
  }

  private duration(): number {
    const { dice } = this
    const millis = dice.oneOf([
      this.scale() * dice.spread(0.8, 8),
      Math.max(...this.survey.scales, 10) * dice.spread(1, 5),
      Math.min(Math.max(this.survey.length, 100), 30_000) * dice.spread(0.2, 2),
      dice.spread(10, 10_000)
    ])
    return rounded(Math.min(millis, 2 * longestScale, this.survey.limit / 40))
  }

  private moment(): { readonly send: Send | undefined; readonly timing: Timing } {
    const { dice, last, survey } = this
    // A second fault during the first, or while the program recovers from it.
    if (last !== undefined && dice.chance(0.3)) {
      const { after, at = 0, for: length = 0 } = last.timing
      const timing = after !== undefined && dice.chance(0.5)
        ? { after: { ...after, sends: after.sends + 1 + dice.below(4) } }
        : { ...after && { after }, at: Math.round(at + length * dice.between(0, 1.5)) }
      return { send: last.send, timing }
    }
    const send = dice.pick(dice.chance(0.5) ? survey.sends : dice.pick(survey.links) ?? [])
    if (send === undefined || survey.length > 0 && dice.chance(0.25)) {
      return { send, timing: { at: Math.round(dice.between(0, survey.length)) } }
    }
    const after = { host: send.host, sends: send.sends }
    const at = rounded(dice.oneOf([0, 0, 2 * this.delay, this.scale()]) * dice.next())
    return { send, timing: at === 0 ? { after } : { after, at } }
  }

  /** One link, one host against all others, or any two groups. */
  private sides(host: string, near: ReadonlyArray<string>): Record<"from" | "to", ReadonlyArray<string>> {
    const { dice } = this
    const others = this.survey.hosts.filter((other) => other !== host)
    const peer = dice.pick(near.filter((other) => other !== host)) ?? dice.pick(others) ?? host
    const shape = dice.oneOf(["link", "alone", "groups"])
    const rest = others.filter((other) => other !== peer)
    const allies = shape === "groups" ? rest.filter(() => dice.chance(0.5)) : []
    const here = [host, ...allies]
    const there = [peer, ...shape === "link" ? [] : rest.filter((other) => !allies.includes(other))]
    return dice.chance(0.5) ? { from: here, to: there } : { from: there, to: here }
  }
}

const scheduling: ReadonlyArray<FaultKind> = ["order", "preemption"]

/** Besides halves, some plans have one kind alone, and some only scheduling: jitter keeps fibers from ever meeting. */
const chooseKinds = ({ kinds }: Survey, dice: Dice): ReadonlyArray<FaultKind> => {
  const style = dice.next()
  const focus = style < 0.2
    ? scheduling.filter((kind) => dice.chance(kind === "order" ? 0.5 : 0.9))
    : [dice.pick(kinds)]
  const chosen = style < 0.45
    ? kinds.filter((kind) => focus.includes(kind) || kind === "latency" && dice.chance(0.5))
    : kinds.filter(() => dice.chance(0.5))
  return chosen.some((kind) => kind !== "latency")
    ? chosen
    : kinds.filter((kind) => kind === chosen[0] || dice.chance(0.7))
}

export const drawPlan = (survey: Survey, seed: number): Plan => {
  const dice = new Dice(seed, 4)
  const draw = new Draw(survey, dice)
  const chosen = chooseKinds(survey, dice)
  const plan = chosen.flatMap((kind) => draw.standing(kind, chosen.length <= 3) ?? [])
  const timed = chosen.filter((kind) => !plan.some((fault) => fault.kind === kind))
  if (chosen.includes("skew") && dice.chance(0.6)) plan.push(...draw.drift())
  for (let count = dice.oneOf([1, 2, 2, 3, 3, 4, 5, 8]); count > 0; count--) {
    const kind = dice.pick(timed)
    const fault = kind && draw.timed(kind)
    if (fault !== undefined) plan.push(fault)
  }
  return plan
}
