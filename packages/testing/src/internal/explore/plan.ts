/** Reading a plan that a user has stored, and putting its entries into words. */
import * as Result from "#effect/Result"
import * as check from "../arguments.js"
import { calls, isFailure } from "../control/faults.js"
import type { Fault, FaultKind } from "../types/plan.js"

export type Plan = ReadonlyArray<Fault>

interface Field {
  readonly what: string
  readonly holds: (value: unknown) => boolean
}

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

const number = (what: string, low: number, high: number): Field => ({
  what,
  holds: (value) => typeof value === "number" && value >= low && value <= high
})

const optional = ({ holds, what }: Field): Field => ({ what, holds: (value) => value === undefined || holds(value) })

/** Its microseconds are still exact. */
const longest = 1e12
const time = number("a number of milliseconds, 0 or more", 0, longest)
const probability = number("a probability from 0 to 1", 0, 1)
const seed: Field = { what: "a whole number", holds: Number.isSafeInteger }
const host: Field = { what: "a host's name", holds: (value) => typeof value === "string" }
const hosts: Field = {
  what: "an array of one or more hosts' names",
  holds: (value) => Array.isArray(value) && value.length > 0 && value.every(host.holds)
}
const sides = { from: hosts, to: hosts }
const oneWay = optional({ what: "true or false", holds: (value) => typeof value === "boolean" })

const timing: Record<string, Field> = {
  at: optional(time),
  for: optional(time),
  after: optional({
    what: "a host and a count from 1, as in {\"host\":\"db\",\"sends\":2}",
    holds: (value) =>
      isRecord(value) && Object.keys(value).length === 2 && host.holds(value.host) && seed.holds(value.sends) &&
      Number(value.sends) >= 1
  })
}

const forms: Record<FaultKind, Record<string, Field>> = {
  latency: { millis: time },
  jitter: { millis: time },
  split: { probability },
  merge: { probability },
  loss: { probability },
  duplication: { probability },
  partition: { ...sides, oneWay },
  hold: { ...sides, oneWay },
  reset: { ...sides, oneWay },
  fail: {
    host,
    call: { what: `one of ${calls.join(", ")}`, holds: (value) => calls.some((call) => call === value) },
    errno: { what: "a failure such as EMFILE", holds: (value) => typeof value === "string" && isFailure(value) }
  },
  powerOff: { host },
  pause: { host },
  skew: { host, millis: number("a number of milliseconds", -longest, longest) },
  order: { seed },
  preemption: { seed, probability }
}

export const kinds = Object.keys(forms) as ReadonlyArray<FaultKind>

const shown = (value: unknown): string =>
  typeof value === "object"
    ? Result.getOrElse(Result.try(() => JSON.stringify(value)), () => "an object")
    : check.quote(value)

const readFault = (entry: unknown, index: number): check.Checked<Fault> => {
  const name = `plan[${index}]`
  if (!isRecord(entry)) return check.invalid(`${name} must be an object, not ${shown(entry)}`)
  const kind = kinds.find((kind) => kind === entry.kind)
  if (kind === undefined) {
    return check.invalid(`${name}.kind must be one of ${kinds.join(", ")}, not ${shown(entry.kind)}`)
  }
  const fields = { ...timing, ...forms[kind] }
  const stranger = Object.keys(entry).find((key) => key !== "kind" && !Object.hasOwn(fields, key))
  if (stranger !== undefined) return check.invalid(`${name} is a ${kind}, which has no field ${check.quote(stranger)}`)
  for (const [key, { holds, what }] of Object.entries(fields)) {
    if (!holds(entry[key])) return check.invalid(`${name}.${key} must be ${what}, not ${shown(entry[key])}`)
  }
  // `forms` has just been held against every field.
  return Result.succeed({ ...entry, kind } as Fault)
}

/** A kind or a field that this release does not know is refused: to pass over it would replay another plan. */
export const readPlan = (plan: unknown): check.Checked<Plan> =>
  Array.isArray(plan)
    ? Result.all(Array.from(plan, readFault))
    : check.invalid(`plan must be an array, as SeedFailed has it, not ${shown(plan)}`)

export const hostsOf = (fault: Fault): ReadonlyArray<string> => [
  ..."host" in fault ? [fault.host] : "from" in fault ? [...fault.from, ...fault.to] : [],
  ...fault.after === undefined ? [] : [fault.after.host]
]

const span = (millis: number): string =>
  millis < 1000 ? `${Number(millis.toFixed(3))} ms` : `${Number((millis / 1000).toFixed(3))} s`

const percent = (probability: number): string => `${Number((probability * 100).toPrecision(3))}%`

const action = (fault: Fault): string => {
  switch (fault.kind) {
    case "latency":
      return `packets take ${span(fault.millis)} longer`
    case "jitter":
      return `packets take up to ${span(fault.millis)} longer`
    case "split":
      return `${percent(fault.probability)} of chunks are split`
    case "merge":
      return `${percent(fault.probability)} of chunks are merged with the next`
    case "loss":
      return `${percent(fault.probability)} of packets are lost`
    case "duplication":
      return `${percent(fault.probability)} of datagrams arrive twice`
    case "partition":
    case "hold":
    case "reset":
      return `${fault.kind} ${fault.from.join(", ")} ${fault.oneWay ? "->" : "<->"} ${fault.to.join(", ")}`
    case "fail":
      return `the next ${fault.call} on ${fault.host} fails with ${fault.errno}`
    case "powerOff":
      return `power off ${fault.host}`
    case "pause":
      return `pause ${fault.host}`
    case "skew":
      return `skew ${fault.host}: its date is ${span(Math.abs(fault.millis))} ${fault.millis < 0 ? "behind" : "ahead"}`
    case "order":
      return "fibers that are ready run in a random order"
    case "preemption":
      return `preemption: a fiber loses its turn before ${percent(fault.probability)} of its steps`
  }
}

export const inWords = (fault: Fault): string => {
  const { after, at = 0 } = fault
  const moment = after && ` (${at === 0 ? "just" : span(at)} after send ${after.sends} of ${after.host})`
  return `${action(fault)}${fault.for === undefined ? "" : ` for ${span(fault.for)}`}${moment ?? ""}`
}
