/** Making a plan that fails as small as it can be. */
import * as Effect from "#effect/Effect"
import type { Fault } from "../types/plan.js"
import type { Outcome } from "./attempt.js"
import type { Plan } from "./plan.js"

type Try<E, R> = (plan: Plan) => Effect.Effect<Outcome<E>, never, R>

/** Without some entry the fibers interleave in another way, so a race gets this many more chances to show. */
const otherOrders = 8

const without = (plan: Plan, index: number): Plan => plan.filter((_, other) => other !== index)

const reordered = (plan: Plan, by: number): Plan =>
  plan.map((fault) => "seed" in fault ? { ...fault, seed: fault.seed + by } : fault)

function* smaller(plan: Plan): Generator<Plan> {
  for (const index of plan.keys()) yield without(plan, index)
  for (let by = 1; by <= otherOrders; by++) {
    for (const index of plan.keys()) {
      const rest = without(plan, index)
      if (rest.some((fault) => "seed" in fault)) yield reordered(rest, by)
    }
  }
}

function* plainer(fault: Fault): Generator<Fault> {
  const { at, ...atOnce } = fault
  const { for: length, ...lasting } = fault
  if (at !== undefined) yield atOnce
  if (length !== undefined) {
    // It says nothing if the run is over long before.
    if ("probability" in fault || fault.kind === "latency" || fault.kind === "jitter") yield lasting
    else if (length >= 20) yield { ...fault, for: Number((length / 2).toPrecision(2)) }
  }
  if (!("from" in fault)) return
  for (const side of ["from", "to"] as const) {
    if (fault[side].length === 1) continue
    for (const host of fault[side]) yield { ...fault, [side]: fault[side].filter((other) => other !== host) }
  }
}

function* simpler(plan: Plan): Generator<Plan> {
  for (const [index, fault] of plan.entries()) {
    for (const other of plainer(fault)) yield plan.map((one) => one === plan[index] ? other : one)
  }
}

/** Takes the first candidate that still fails, again and again, until none does. */
const descend = <E, R>(
  from: Outcome<E>,
  candidates: (plan: Plan) => Iterable<Plan>,
  run: Try<E, R>
): Effect.Effect<Outcome<E>, never, R> =>
  Effect.gen(function*() {
    for (const plan of candidates(from.plan)) {
      const outcome = yield* run(plan)
      if (outcome.failure !== undefined) return yield* descend(outcome, candidates, run)
    }
    return from
  })

/** The result fails, and passes if any one of its entries is left out. */
export const shrink = <E, R>(failed: Outcome<E>, run: Try<E, R>): Effect.Effect<Outcome<E>, never, R> =>
  Effect.gen(function*() {
    const small = yield* descend(failed, smaller, run)
    const simple = yield* descend(small, simpler, run)
    return simple === small ? small : yield* descend(simple, smaller, run)
  })
