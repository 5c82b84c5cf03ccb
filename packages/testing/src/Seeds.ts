/** Runs one scenario under many seeds, and replays the one that fails. */
import * as Cause from "#effect/Cause"
import * as Config from "#effect/Config"
import * as Data from "#effect/Data"
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import type { SocketError } from "effect-sockets"
import * as check from "./internal/arguments.js"
import * as VirtualClock from "./VirtualClock.js"

const variable = "EFFECT_SOCKETS_SEED"

/** A scenario failed, died or deadlocked. The message says how to replay it. */
export class SeedFailed<E = unknown> extends Data.TaggedError("SeedFailed")<{
  readonly seed: number
  /** How the scenario ended. */
  readonly failure: Cause.Cause<E | VirtualClock.Deadlock>
  readonly message: string
}> {}

/** Which seeds to try. */
export interface Options {
  /** How many: 100 by default. */
  readonly count?: number | undefined
  /** The first: 1 by default. */
  readonly from?: number | undefined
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

/**
 * Runs a scenario once for each seed, in turn, each time in a `VirtualClock.run` and a scope of its own. It stops at
 * the first that does not succeed, with `SeedFailed`. If `EFFECT_SOCKETS_SEED` is set, only that seed is run.
 */
export const run = <E, R>(
  scenario: (seed: number) => Effect.Effect<unknown, E, R>,
  options: Options = {}
): Effect.Effect<void, SeedFailed<E> | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.gen(function*() {
    const from = yield* Effect.fromResult(check.seed("from", options.from ?? 1))
    const count = yield* Effect.fromResult(
      check.whole("count", options.count ?? 100, 1, Number.MAX_SAFE_INTEGER - Math.max(from, 0))
    )
    const only = yield* replayed
    for (let seed = only ?? from; seed <= (only ?? from + count - 1); seed++) {
      const exit = yield* Effect.exit(VirtualClock.run(Effect.scoped(Effect.suspend(() => scenario(seed))), { seed }))
      if (exit._tag === "Success") continue
      const message = `seed ${seed} fails; replay it with ${variable}=${seed}\n${Cause.pretty(exit.cause)}`
      return yield* new SeedFailed<E>({ seed, failure: exit.cause, message })
    }
  })
