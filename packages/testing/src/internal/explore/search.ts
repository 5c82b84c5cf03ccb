/** The search: learn the scenario, try a plan for each seed, and make the most of the first failure. */
import * as Effect from "#effect/Effect"
import type * as Scope from "#effect/Scope"
import type { SocketError } from "effect-sockets"
import * as check from "../arguments.js"
import { canonical } from "../net/addresses.js"
import { second } from "../time/timers.js"
import type { FaultKind } from "../types/plan.js"
import { attempt, type Outcome, type Subject } from "./attempt.js"
import { drawPlan, Survey } from "./draw.js"
import { hostsOf, inWords, type Plan } from "./plan.js"
import { type Failed, type Findings, gist } from "./report.js"
import { shrink } from "./shrink.js"
import { micros } from "./strike.js"

export interface Found<E> extends Findings {
  readonly failed: Failed<E>
}

type Run<A, R> = Effect.Effect<A, never, Exclude<R, Scope.Scope>>

/** The same for every search, so that a seed draws the same plan whichever seeds are tried with it. */
const surveySeed = 1

const hasFailed = <E>(outcome: Outcome<E>): outcome is Failed<E> => outcome.failure !== undefined

/** Fibers are numbered across runs. */
const fingerprint = ({ failure, journal, time }: Outcome<unknown>): string =>
  `${time} ${journal.sendCount} ${failure && gist(failure.cause).replace(/#\d+/g, "#")}`

/** Runs it again, and says how that differed, if it did. */
const doubtOf = <E, R>(subject: Subject<E, R>, first: Outcome<E>): Run<string | undefined, R> =>
  Effect.map(attempt(subject, first.seed, first.plan), (again) => {
    if (fingerprint(again) === fingerprint(first)) return undefined
    if (!hasFailed(first)) return "a run with no faults went another way the second time"
    return hasFailed(again) ? "run again, it failed in another way" : "run again, it passed"
  })

/** A run that passes its time limit is slow, so its plan is first shrunk under a shorter one. */
const shrunk = <E, R>(subject: Subject<E, R>, failed: Failed<E>, length: number): Run<Failed<E>, R> =>
  Effect.gen(function*() {
    const run = (plan: Plan) => attempt(subject, failed.seed, plan)
    const calm = Math.max(length, ...[...failed.began].map(([fault, began]) => began + micros(fault.for ?? 0)))
    const timeLimit = 2 * calm + 60 * second
    if (failed.failure.why === "time limit" && timeLimit < subject.timeLimit / 2) {
      const quick = yield* shrink(failed, (plan) => attempt({ ...subject, timeLimit }, failed.seed, plan))
      const full = quick === failed ? failed : yield* run(quick.plan)
      if (hasFailed(full)) return full
    }
    const smallest = yield* shrink(failed, run)
    return hasFailed(smallest) ? smallest : failed
  })

const asItIs = <E, R>(subject: Subject<E, R>, failed: Failed<E>, drawn?: number): Run<Found<E>, R> =>
  Effect.map(doubtOf(subject, failed), (doubt) => ({ failed, doubt, drawn }))

export const search = <E, R>(
  subject: Subject<E, R>,
  kinds: ReadonlyArray<FaultKind>,
  { count, from }: { readonly from: number; readonly count: number }
): Run<Found<E> | undefined, R> =>
  Effect.gen(function*() {
    const calm = yield* attempt(subject, surveySeed, [])
    if (hasFailed(calm)) {
      const first = from === surveySeed ? calm : yield* attempt(subject, from, [])
      return yield* asItIs(subject, hasFailed(first) ? first : calm, 0)
    }
    const survey = new Survey(calm, kinds, subject.timeLimit)
    for (let seed = from; seed - from < count; seed++) {
      const plan = drawPlan(survey, seed)
      const outcome = seed === surveySeed && plan.length === 0 ? calm : yield* attempt(subject, seed, plan)
      if (!hasFailed(outcome)) continue
      const doubt = (yield* doubtOf(subject, outcome)) ?? (yield* doubtOf(subject, calm))
      if (doubt !== undefined) return { failed: outcome, doubt, drawn: plan.length }
      const smallest = yield* shrunk(subject, outcome, calm.time)
      return smallest === outcome
        ? { failed: outcome, doubt, drawn: plan.length }
        : yield* asItIs(subject, smallest, plan.length)
    }
    return undefined
  })

/** A plan for hosts that the scenario no longer has would pass, and test nothing. */
export const replay = <E, R>(
  subject: Subject<E, R>,
  seed: number,
  plan: Plan
): Effect.Effect<Found<E> | undefined, SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.gen(function*() {
    const outcome = yield* attempt(subject, seed, plan)
    if (hasFailed(outcome)) return yield* asItIs(subject, outcome)
    const stranger = plan.flatMap(hostsOf).find((name) => !outcome.hosts.includes(canonical(name)))
    if (stranger === undefined) {
      for (const fault of plan.filter((fault) => !outcome.began.has(fault))) {
        yield* Effect.logWarning(`An entry of the plan never began, so it tests nothing: ${inWords(fault)}`)
      }
      return undefined
    }
    return yield* Effect.fromResult(check.invalid(
      `the plan names the host ${check.quote(stranger)}, which the scenario never made (hosts: ${
        outcome.hosts.join(", ")
      })`
    ))
  })
