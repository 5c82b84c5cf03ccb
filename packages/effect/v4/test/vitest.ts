/** What the tests use of `@effect/vitest`, on Effect 4. Its own package for that major needs a later vitest and Node. */
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import type * as Scope from "effect/Scope"
import * as TestClock from "effect/testing/TestClock"
import * as TestConsole from "effect/testing/TestConsole"
import * as vitest from "vitest"

export * from "vitest"

const tester = <R = never>(provide: (body: Effect.Effect<unknown, unknown, R>) => Effect.Effect<unknown, unknown>) => {
  type Body = Effect.Effect<unknown, unknown, R | Scope.Scope>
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

const effect = tester<never>((body) => Effect.provide(body, Layer.mergeAll(TestClock.layer(), TestConsole.layer)))
const live = tester<never>((body) => body)

export const it = Object.assign(
  (name: string, body: vitest.TestFunction, timeout?: number): void => vitest.it(name, body, timeout),
  { each: vitest.it.each.bind(vitest.it), effect, scoped: effect, live, scopedLive: live }
)

/** Builds a Layer once for a group of tests, which run on the real clock. */
export const layer =
  <R, E>(
    shared: Layer.Layer<R, E>,
    options: { readonly excludeTestServices: true; readonly timeout?: Duration.Input }
  ) =>
  (name: string, suite: (it: Record<"effect" | "scoped", ReturnType<typeof tester<R>>>) => void): void =>
    void vitest.describe(name, () => {
      const runtime = ManagedRuntime.make(shared)
      vitest.beforeAll(
        () => runtime.runPromise(Effect.void),
        Duration.toMillis(Duration.fromInputUnsafe(options.timeout ?? "1 minute"))
      )
      vitest.afterAll(() => runtime.dispose())
      const effect = tester<R>((body) =>
        Effect.flatMap(runtime.contextEffect, (context) => Effect.provide(body, context))
      )
      suite({ effect, scoped: effect })
    })

/** Values that define their own equality are compared by it. */
export const addEqualityTesters = (): void =>
  vitest.expect.addEqualityTesters([(a, b) => Equal.isEqual(a) && Equal.isEqual(b) && Equal.equals(a, b) || undefined])
