/** Carrying out a plan: each entry begins and ends when its time has come. */
import type { Driver } from "effect-sockets"
import { canonical } from "../net/addresses.js"
import type { Host } from "../net/host.js"
import type { World } from "../net/world.js"
import type { Loop } from "../time/loop.js"
import type { Micros, Timer } from "../time/timers.js"
import type { Fault } from "../types/plan.js"
import type { Plan } from "./plan.js"
import { type End, micros, strikeHost, strikeNetwork } from "./strike.js"

export interface Send {
  readonly host: string
  /** This is its host's nth. */
  readonly sends: number
  readonly to: string
  readonly type: Driver.SocketType
}

export class Enactment {
  /** When each entry began. */
  readonly began: Map<Fault, Micros> = new Map()

  private readonly sends = new Map<Host, number>()
  /** Entries that are due, for a host that the scenario has yet to make. */
  private readonly early = new Set<Fault>()
  private readonly timers: Array<Timer> = []
  private readonly ends = new Map<Fault, NonNullable<End>>()
  private over = false

  constructor(private readonly world: World, private readonly loop: Loop, plan: Plan, onSend: (send: Send) => void) {
    world.onHost = () => [...this.early].forEach((fault) => this.begin(fault))
    world.onSend = (from, to, type) => {
      const sends = (this.sends.get(from) ?? 0) + 1
      this.sends.set(from, sends)
      onSend({ host: from.name, sends, to: to.name, type })
      for (const fault of plan) {
        if (fault.after?.sends !== sends || canonical(fault.after.host) !== from.name) continue
        // Not in the middle of the send.
        if (!fault.at) loop.first(() => this.begin(fault))
        else this.later(fault.at, () => this.begin(fault))
      }
    }
    for (const fault of plan) {
      if (fault.after !== undefined) continue
      if (!fault.at) this.begin(fault)
      else this.later(fault.at, () => this.begin(fault))
    }
  }

  /** Calls off what is to come, and ends what is in force, so that scopes close in peace. No host is started again. */
  stop(): void {
    this.over = true
    this.world.onHost = this.world.onSend = undefined
    for (const timer of this.timers) this.loop.cancel(timer)
    for (const fault of this.ends.keys()) if (fault.kind !== "powerOff") this.end(fault)
  }

  private later(millis: number, task: () => void): void {
    this.timers.push(this.loop.at(this.loop.now + micros(millis), task))
  }

  private begin(fault: Fault): void {
    const { loop, world } = this
    if (this.over) return
    let end: End
    if ("host" in fault) {
      const host = world.hosts.get(canonical(fault.host))
      if (host === undefined) return void this.early.add(fault)
      this.early.delete(fault)
      end = strikeHost(world, loop, host, fault)
    } else end = strikeNetwork(world, loop, fault)
    this.began.set(fault, loop.now)
    if (end === undefined) return
    this.ends.set(fault, end)
    if (fault.for !== undefined) this.later(fault.for, () => this.end(fault))
  }

  private end(fault: Fault): void {
    this.ends.get(fault)?.()
    this.ends.delete(fault)
  }
}
