/** What the tests use of `@effect/vitest`, on Effect 4. Its own package for that major needs a later vitest and Node. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as TestClock from "effect/testing/TestClock"
import * as TestConsole from "effect/testing/TestConsole"
import * as vitest from "vitest"

export * from "vitest"

type Body = Effect.Effect<unknown, unknown, Scope.Scope>

const tester = (provide: (body: Effect.Effect<unknown, unknown>) => Effect.Effect<unknown, unknown>) => {
  const run = async (body: () => Body, { signal }: vitest.TestContext): Promise<void> => {
    const exit = await Effect.runPromiseExit(provide(Effect.scoped(Effect.suspend(body))), { signal })
    if (Exit.isFailure(exit)) throw Cause.prettyErrors(exit.cause)[0] ?? new Error("The test was interrupted")
  }
  return Object.assign(
    (name: string, body: () => Body, timeout?: number): void => vitest.it(name, (test) => run(body, test), timeout),
    {
      each: <T>(cases: ReadonlyArray<T>) => (name: string, body: (one: T) => Body, timeout?: number): void =>
        vitest.it.for(cases)(name, timeout === undefined ? {} : { timeout }, (one, test) => run(() => body(one), test))
    }
  )
}

const effect = tester(Effect.provide(Layer.mergeAll(TestClock.layer(), TestConsole.layer)))
const live = tester((body) => body)

export const it = Object.assign(
  (name: string, body: vitest.TestFunction, timeout?: number): void => vitest.it(name, body, timeout),
  { each: vitest.it.each.bind(vitest.it), effect, scoped: effect, live, scopedLive: live }
)

/** Values that define their own equality are compared by it. */
export const addEqualityTesters = (): void =>
  vitest.expect.addEqualityTesters([(a, b) => Equal.isEqual(a) && Equal.isEqual(b) && Equal.equals(a, b) || undefined])
