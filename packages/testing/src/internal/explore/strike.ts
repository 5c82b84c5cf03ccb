/** What each kind of fault does to a network. */
import * as faults from "../control/faults.js"
import { Dice } from "../dice.js"
import { canonical } from "../net/addresses.js"
import type { Host, PlannedFailure } from "../net/host.js"
import type { Imposed } from "../net/links.js"
import type { World } from "../net/world.js"
import { TcpSocket } from "../sockets/tcp.js"
import type { Loop } from "../time/loop.js"
import { type Micros, millisecond } from "../time/timers.js"
import type { Fault } from "../types/plan.js"

/** Ends a fault. One that is over at once, or that found nothing to do, has none. */
export type End = (() => void) | undefined

type OfLinks = Extract<Fault, { readonly from: unknown }>
type OfHost = Extract<Fault, { readonly host: string }>

export const micros = (millis: number): Micros => Math.round(millis * millisecond)

const impose = (world: World, imposed: Imposed, note?: (inForce: boolean) => void): End => {
  const set = (inForce: boolean): void => {
    note?.(inForce)
    world.links.setImposed(imposed, inForce)
    faults.reviewAll(world)
  }
  set(true)
  return () => set(false)
}

const strikeLinks = (world: World, { kind, oneWay, ...sides }: OfLinks): End => {
  const [from, to] = [sides.from.map(canonical), sides.to.map(canonical)]
  const leads = (a: Host, b: Host): boolean => from.includes(a.name) && to.includes(b.name)
  const covers = (a: Host, b: Host): boolean => leads(a, b) || !oneWay && leads(b, a)
  const note = (verb: string): void =>
    world.trace?.fault(
      [...from, ...to].map((name) => ({ name })),
      `${verb}: ${from.join(", ")} ${oneWay ? "->" : "<->"} ${to.join(", ")}`
    )
  if (kind === "reset") {
    note(kind)
    for (const socket of [...world.sockets]) {
      if (!(socket instanceof TcpSocket && socket.connected)) continue
      if (covers(socket.host, world.owners.get(socket.remote?.host ?? "") ?? socket.host)) socket.sever()
    }
    return undefined
  }
  const [rule, undoing] = kind === "partition" ? [{ cut: true }, "heal"] : [{ held: true }, "release"]
  return impose(world, { covers, rule }, (inForce) => note(inForce ? kind : undoing))
}

export const strikeHost = (world: World, loop: Loop, host: Host, fault: OfHost): End => {
  const { processor } = host
  switch (fault.kind) {
    case "fail": {
      const { call, errno } = fault
      const failure: PlannedFailure = { call, errno, type: "stream", address: undefined, skip: 0, times: 1 }
      host.failures.add(failure)
      return () => void host.failures.delete(failure)
    }
    case "powerOff":
      if (!host.up || host.programs === 0) return undefined
      faults.powerOff(world, loop, host)
      return () => faults.setPower(world, host, true)
    case "pause":
      if (processor.paused) return undefined
      faults.setPaused(world, loop, host, true)
      return () => faults.setPaused(world, loop, host, false)
    case "skew": {
      // No real date is before 1970, where a run begins.
      const by = Math.max(Math.round(fault.millis), -loop.millis() - processor.skew)
      const move = (millis: number): void => faults.setSkew(world, host, micros(processor.skew + millis))
      move(by)
      return () => move(Math.max(-by, -loop.millis() - processor.skew))
    }
  }
}

const betweenHosts = (a: Host, b: Host): boolean => a !== b

export const strikeNetwork = (world: World, { ready }: Loop, fault: Exclude<Fault, OfHost>): End => {
  switch (fault.kind) {
    case "latency":
    case "jitter":
      return impose(world, { covers: betweenHosts, rule: { [fault.kind]: micros(fault.millis) } })
    case "loss":
    case "duplication":
      return impose(world, { covers: betweenHosts, rule: { [fault.kind]: fault.probability } })
    case "split":
    case "merge":
      return impose(world, { covers: () => true, rule: { [fault.kind]: fault.probability } })
    case "order":
      ready.order = new Dice(fault.seed, 2)
      return () => void (ready.order = undefined)
    case "preemption":
      ready.preemption = {
        dice: new Dice(fault.seed, 3),
        probability: fault.probability,
        abreast: fault.seed % 2 === 0
      }
      return () => void (ready.preemption = undefined)
    default:
      return strikeLinks(world, fault)
  }
}
