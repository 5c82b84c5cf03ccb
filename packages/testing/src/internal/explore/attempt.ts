/** One run of a scenario, under one seed and one plan. */
import type * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import { withLogsTo } from "#effect/simulation"
import * as SimNetwork from "../../SimNetwork.js"
import type { Trace } from "../../Trace.js"
import { drive, makeLoop } from "../control/drive.js"
import { type World, worlds } from "../net/world.js"
import type { Impasse } from "../time/loop.js"
import type { Micros } from "../time/timers.js"
import type { Deadlock } from "../types/deadlock.js"
import type { Fault } from "../types/plan.js"
import { Enactment } from "./enact.js"
import { Journal } from "./journal.js"
import type { Plan } from "./plan.js"

/** Core's services look for this key. */
class Witness
  extends Context.Service<Witness, (cause: Cause.Cause<unknown>) => void>()("effect-sockets/HandlerWitness")
{}

const stepLimit = 1_000_000

export interface Subject<E, R> {
  readonly scenario: (sim: SimNetwork.SimNetwork) => Effect.Effect<unknown, E, R>
  readonly network: SimNetwork.Options
  readonly globals: boolean
  readonly timeLimit: Micros
}

export interface Failure<E> {
  readonly cause: Cause.Cause<E | Deadlock>
  /** Undefined if it is the scenario itself that failed. */
  readonly why: Impasse | { readonly where: string } | undefined
  /** Up to the failure. */
  readonly trace: Trace
}

export interface Outcome<E> {
  readonly seed: number
  readonly plan: Plan
  readonly failure: Failure<E> | undefined
  /** When it failed, or else when the scenario ended. */
  readonly time: Micros
  readonly hosts: ReadonlyArray<string>
  readonly began: ReadonlyMap<Fault, Micros>
  readonly journal: Journal
}

/** `subject.network` must have been checked. */
export const attempt = <E, R>(
  subject: Subject<E, R>,
  seed: number,
  plan: Plan
): Effect.Effect<Outcome<E>, never, Exclude<R, Scope.Scope>> =>
  Effect.flatMap(Fibers.runtime<Exclude<R, Scope.Scope>>(), (runtime) => {
    const loop = makeLoop(seed, subject.globals)
    const journal = loop.onlooker = new Journal(loop)
    loop.timeLimit = subject.timeLimit
    loop.stepLimit = stepLimit
    let world: World | undefined
    let enactment: Enactment | undefined
    let failure: Failure<E> | undefined
    let time = 0

    const conclude = (cause?: Cause.Cause<E | Deadlock>, why?: Failure<E>["why"]): void => {
      if (failure !== undefined) return
      failure = cause && { cause, why, trace: world?.trace?.snapshot() ?? { events: [], omitted: 0 } }
      time = loop.now
      if (failure !== undefined) journal.close()
      enactment?.stop()
    }
    const run = Effect.gen(function*() {
      const sim = yield* Effect.orDie(SimNetwork.make({ trace: true, ...subject.network, seed }))
      world = worlds.get(sim)
      enactment = world && new Enactment(world, loop, plan, journal.sent)
      const exit = yield* Effect.exit(Effect.suspend(() => subject.scenario(sim)))
      conclude(exit._tag === "Failure" ? exit.cause : undefined)
      return yield* exit
    })

    const watched = Fibers.withServices(runtime, Context.make(Witness, journal.handlerFailed))
    const driven = drive(loop, watched, seed, withLogsTo(Effect.scoped(run), journal.logged), conclude)
    return Effect.matchCause(driven, {
      onFailure: (cause) => conclude(cause),
      onSuccess: () => {}
    }).pipe(
      Effect.ensuring(Effect.sync(() => loop.halt())),
      Effect.map(() => ({
        seed,
        plan,
        failure,
        time,
        journal,
        hosts: [...world?.hosts.keys() ?? []],
        began: enactment?.began ?? new Map()
      }))
    )
  })
