/** Runs one scenario under many seeds, with faults that you script or that it finds, and replays the one that fails. */
import * as Cause from "#effect/Cause"
import * as Config from "#effect/Config"
import * as Data from "#effect/Data"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import type { SocketError } from "effect-sockets"
import * as check from "./internal/arguments.js"
import { drive, makeLoop } from "./internal/control/drive.js"
import { kinds, readPlan } from "./internal/explore/plan.js"
import { report, variable } from "./internal/explore/report.js"
import { replay, search } from "./internal/explore/search.js"
import { installGlobals } from "./internal/globals/install.js"
import { printAsReport } from "./internal/printing.js"
import type { Fault, FaultKind } from "./internal/types/plan.js"
import * as SimNetwork from "./SimNetwork.js"
import type * as VirtualClock from "./VirtualClock.js"

export * from "./internal/types/plan.js"

/** A scenario failed, died or deadlocked. The message says how to replay it. */
export class SeedFailed<E = unknown> extends Data.TaggedError("SeedFailed")<{
  readonly seed: number
  /** How the scenario ended. */
  readonly failure: Cause.Cause<E | VirtualClock.Deadlock>
  readonly message: string
  /** The faults that it takes, as plain JSON. `run` draws none. */
  readonly plan: ReadonlyArray<Fault>
  /** The error in `failure`, such as an assertion's, so that a test runner shows its diff. */
  readonly cause: unknown
}> {
  constructor(fields: {
    readonly seed: number
    readonly failure: Cause.Cause<E | VirtualClock.Deadlock>
    readonly message: string
    readonly plan?: ReadonlyArray<Fault>
  }) {
    super({ plan: [], cause: Cause.squash(fields.failure), ...fields })
  }
}
printAsReport(SeedFailed)

/** Which seeds to try. */
export interface Options {
  /** How many: 100 by default. */
  readonly count?: number | undefined
  /** The first: 1 by default. */
  readonly from?: number | undefined
}

/** Options of `explore`. */
export interface ExploreOptions {
  /** How many seeds to try: 200 by default. */
  readonly count?: number | undefined
  /** The first seed: 1 by default. */
  readonly from?: number | undefined
  /** The kinds to draw from: all by default, and none for `[]`. */
  readonly faults?: ReadonlyArray<FaultKind> | undefined
  /** A run that has not ended after this much virtual time fails: one hour by default. */
  readonly timeLimit?: Duration.Input | undefined
  /** Run only this plan, once, under the seed `from`. It is an array of `Fault`, and is checked, so it may come from a file. */
  readonly plan?: ReadonlyArray<unknown> | undefined
  /** For `SimNetwork.make`, such as `ca`. The faults come on top of its conditions. */
  readonly network?: Omit<SimNetwork.Options, "seed"> | undefined
  /** As for `VirtualClock.run`, but on by default. */
  readonly globals?: boolean | undefined
}

/** The seed to replay, if the variable is set and not empty. */
const replayed: Effect.Effect<number | undefined, SocketError.InvalidArgument> = Config.String(variable).pipe(
  Effect.orElseSucceed(() => ""),
  Effect.flatMap((setting) => {
    const text = setting.replace(/["'\s]/g, "")
    if (text === "") return Effect.succeed(undefined)
    const valid = /^-?\d+$/.test(text) && Number.isSafeInteger(Number(text))
    return Effect.fromResult(
      Result.map(check.expect(valid, variable, "a seed, such as 17", setting), () => Number(text))
    )
  })
)

const seedsOf = (options: Options, usual: number) =>
  Effect.gen(function*() {
    const from = yield* Effect.fromResult(check.seed("from", options.from ?? 1))
    const count = yield* Effect.fromResult(
      check.whole("count", options.count ?? usual, 1, Number.MAX_SAFE_INTEGER - Math.max(from, 0))
    )
    const only = yield* replayed
    return only === undefined ? { from, count } : { from: only, count: 1 }
  })

/**
 * Runs a scenario once for each seed, in turn, each time in a `VirtualClock.run` and a scope of its own. It stops at
 * the first that does not succeed, with `SeedFailed`. If `EFFECT_SOCKETS_SEED` is set, only that seed is run.
 */
export const run = <E, R>(
  scenario: (seed: number) => Effect.Effect<unknown, E, R>,
  options: Options = {}
): Effect.Effect<void, SeedFailed<E> | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.gen(function*() {
    const { count, from } = yield* seedsOf(options, 100)
    const runtime = yield* Fibers.runtime<Exclude<R, Scope.Scope>>()
    const once = (seed: number) =>
      Effect.exit(drive(makeLoop(seed, false), runtime, seed, Effect.scoped(Effect.suspend(() => scenario(seed)))))
    for (let seed = from; seed - from < count; seed++) {
      const exit = yield* once(seed)
      if (exit._tag === "Success") continue
      const message = `seed ${seed} fails; replay it with ${variable}=${seed}\n${Cause.pretty(exit.cause)}`
      return yield* new SeedFailed<E>({ seed, failure: exit.cause, message })
    }
  })

const checkKinds = (faults: ReadonlyArray<FaultKind>): check.Checked<ReadonlyArray<FaultKind>> =>
  Result.flatMap(
    check.expect(Array.isArray(faults), "faults", "an array of kinds", faults),
    () =>
      Result.map(
        Result.all(faults.map((kind) => check.oneOf("each of faults", kind, kinds))),
        () => kinds.filter((kind) => faults.includes(kind))
      )
  )

/**
 * Searches for faults under which a scenario fails. The scenario has a workload and an invariant, and makes all of its
 * state anew, since it runs many times. Each run has a network, a `VirtualClock.run` and a scope of its own.
 *
 * A run fails if the scenario does, on a deadlock, at `timeLimit`, and on a defect in a started program, a handler or a
 * callback. `SeedFailed` then has the smallest plan that was found, and a report as its message. What the runs log goes
 * only into that report. If `EFFECT_SOCKETS_SEED` is set, only that seed is tried. A bad option or plan gives
 * `InvalidArgument`.
 */
export const explore = <E, R>(
  scenario: (sim: SimNetwork.SimNetwork) => Effect.Effect<unknown, E, R>,
  options: ExploreOptions = {}
): Effect.Effect<void, SeedFailed<E> | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.gen(function*() {
    const { globals = true, network = {}, timeLimit: limit = "1 hour" } = options
    const seeds = yield* seedsOf(options, 200)
    const { allowed, plan, timeLimit } = yield* Effect.fromResult(Result.all({
      allowed: checkKinds(options.faults ?? kinds),
      timeLimit: check.duration("timeLimit", limit),
      plan: options.plan === undefined ? Result.succeed(undefined) : readPlan(options.plan)
    }))
    yield* SimNetwork.make({ ...network, seed: 0 })
    const subject = { scenario, network, globals, timeLimit }
    const found = yield* Effect.acquireUseRelease(
      // Once for all runs, since it takes as long as a short run does.
      Effect.sync(() => globals ? installGlobals() : undefined),
      () => plan === undefined ? search(subject, allowed, seeds) : replay(subject, options.from ?? 1, plan),
      (uninstall) => Effect.sync(() => uninstall?.())
    )
    if (found === undefined) return
    const { failed } = found
    const message = report(failed, found)
    return yield* new SeedFailed<E>({ seed: failed.seed, failure: failed.failure.cause, plan: failed.plan, message })
  })
