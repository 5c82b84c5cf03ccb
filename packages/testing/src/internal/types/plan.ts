/** The form of a plan, which users store. `Seeds` exports it. It may gain kinds and optional fields, and nothing else. */
import type { Driver } from "effect-sockets"
import type { Call } from "./network.js"

/** When a fault begins and ends. All times are in milliseconds. */
export interface Timing {
  /** How long after the start of the run it begins, or after `after`: 0 by default. */
  readonly at?: number
  /** Count from the moment of a host's nth send. A write, a datagram and a TCP connect are one send each. */
  readonly after?: { readonly host: string; readonly sends: number }
  /** How long it lasts: by default, until the scenario ends. */
  readonly for?: number
}

/** One entry of a plan, as plain JSON. Hosts go by their names. */
export type Fault =
  & Timing
  & (
    | { readonly kind: "latency" | "jitter"; readonly millis: number }
    | { readonly kind: "split" | "merge" | "loss" | "duplication"; readonly probability: number }
    | {
      readonly kind: "partition" | "hold" | "reset"
      readonly from: ReadonlyArray<string>
      readonly to: ReadonlyArray<string>
      readonly oneWay?: boolean
    }
    | { readonly kind: "fail"; readonly host: string; readonly call: Call; readonly errno: Driver.Errno }
    | { readonly kind: "powerOff" | "pause"; readonly host: string }
    | { readonly kind: "skew"; readonly host: string; readonly millis: number }
    | { readonly kind: "order"; readonly seed: number }
    | { readonly kind: "preemption"; readonly seed: number; readonly probability: number }
  )

/** The kinds of fault that `explore` draws from. */
export type FaultKind = Fault["kind"]
