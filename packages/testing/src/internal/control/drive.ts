/** Running one effect to its end on a loop, and saying why if it cannot get there. */
import * as Cause from "#effect/Cause"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import { forgetFibers, numberOf, runOn } from "#effect/simulation"
import { AsyncResource } from "node:async_hooks"
import { Dice } from "../dice.js"
import { installGlobals } from "../globals/install.js"
import { type Impasse, Loop, sites } from "../time/loop.js"
import { nowhere } from "../time/place.js"
import { runtime as jsRuntime, whenQuiet } from "../time/quiet.js"
import { Deadlock } from "../types/deadlock.js"

const listedWaits = 50

/** What virtual globals miss, which is a likely cause of a deadlock there. */
const gaps = {
  Node: [],
  Bun: ["  On Bun, time does not wait for a long chain of immediates."],
  Deno: ["  On Deno, what is imported by name from node:timers, node:fs or node:crypto takes no part in virtual time."]
}

const explain = (loop: Loop, why: Impasse): Cause.Cause<Deadlock> => {
  const time = loop.millis()
  const when = `${Duration.format(Duration.millis(time))} of virtual time`
  const waits = loop.witnesses.flatMap((witness) => witness())
  const state = [
    ...[...loop.paused].map(({ name }) => `  ${name} is paused`),
    ...waits.slice(0, listedWaits).map((w) => `  ${w.host}: fiber ${w.fiber} waits in ${w.operation} on ${w.socket}`),
    ...waits.length > listedWaits ? [`  and ${waits.length - listedWaits} more`] : []
  ]
  if (why === "deadlock") {
    const message = [
      `deadlock at ${when}: every fiber waits and no timer is left`,
      ...state,
      "  Any other fiber waits on a fiber, a Deferred or the like, or on real I/O, which needs VirtualClock.live.",
      ...loop.globals === undefined ? [] : gaps[jsRuntime]
    ].join("\n")
    return Cause.fail(new Deadlock({ time, waits, message }))
  }
  const headline = why === "time limit"
    ? `the run has not ended at its time limit, after ${when}`
    : `time stands still at ${when}: a loop has taken ${loop.stepLimit} steps and never slept`
  return Cause.die(new Error([headline, ...state].join("\n")))
}

export const makeLoop = (seed: number, globals: boolean): Loop =>
  new Loop(globals ? { random: new Dice(seed, 1) } : undefined)

/** Why a run was cut short. */
export type Verdict = (cause: Cause.Cause<Deadlock>, why: Impasse | { readonly where: string }) => void

/**
 * Lets time move until the effect ends. If the run is stuck or broken, it interrupts the effect, lets its finalizers
 * run, and fails.
 */
export const drive = <A, E, R>(
  loop: Loop,
  runtime: Fibers.Runtime<R>,
  seed: number,
  effect: Effect.Effect<A, E, R>,
  onVerdict?: Verdict
): Effect.Effect<A, E | Deadlock> =>
  Fibers.park<A, E | Deadlock>((resume) => {
    const outside = new AsyncResource("VirtualClock")
    const uninstall = loop.globals && installGlobals()
    let verdict: Cause.Cause<Deadlock> | undefined
    let finish: (exit: Effect.Effect<A, E | Deadlock>) => void = resume
    let state: "running" | "settling" | "over" = "running"

    const interrupt = (): void => {
      for (const processor of loop.paused) loop.setPaused(processor, false)
      Fibers.interruptSoon(fiber)
    }
    const condemn: Verdict = (cause, why) => {
      if (verdict !== undefined) return
      onVerdict?.(cause, why)
      verdict = cause
      interrupt()
    }
    const leave = (exit: Exit.Exit<A, E> | undefined): void => {
      state = "over"
      loop.owner = loop.firstFiber = undefined
      uninstall?.()
      if (loop.troubled || loop.onlooker !== undefined) forgetFibers(loop)
      const result = verdict === undefined ? exit ?? Effect.interrupt : Effect.failCause(verdict)
      outside.runInAsyncScope(() => finish(result))
    }
    const end = (exit: Exit.Exit<A, E> | undefined): void => {
      if (state !== "running") return
      if (uninstall === undefined) return leave(exit)
      // Libraries hear that their sockets have closed only now, and the timers that they then set must not be real.
      state = "settling"
      const release = loop.hold()
      whenQuiet(() => {
        leave(exit)
        release()
      })
    }

    loop.owner = {
      broken: (cause, where) => condemn(cause, { where }),
      stuck: (why) => {
        if (verdict !== undefined) {
          // It is a finalizer that is stuck, and nothing can free it.
          if (why === "step limit") loop.halt()
          return end(undefined)
        }
        condemn(explain(loop, why), why)
        if (why === "time limit") loop.timeLimit *= 2
      }
    }
    const start = () => runOn(loop, runtime, seed, effect)
    const fiber = uninstall === undefined ? start() : sites.run({ ...nowhere, loop }, start)
    if (uninstall !== undefined) loop.firstFiber = numberOf(fiber)
    fiber.addObserver(end)
    return Fibers.park<void>((interrupted) => {
      finish = () => interrupted(Effect.void)
      if (state === "over") interrupted(Effect.void)
      else interrupt()
    })
  })
