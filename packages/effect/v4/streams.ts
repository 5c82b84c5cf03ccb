/** Streams and Sinks over plain operations. */
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import type * as Scope from "effect/Scope"
import * as Sink from "effect/Sink"
import * as Stream from "effect/Stream"

/** The types cannot tell that `E` has no `Done` of its own. */
const fromPull = <A, E, R>(pull: Pull.Pull<NonEmptyReadonlyArray<A>, E, void, R>): Stream.Stream<A, E, R> =>
  Stream.fromPull(Effect.succeed(pull)) as Stream.Stream<A, E, R>

/** Runs `next` once for each pull, until it gives none. */
export const streamOf = <A, E, R>(next: Effect.Effect<Option.Option<A>, E, R>): Stream.Stream<A, E, R> =>
  fromPull(Effect.flatMap(next, (one) => Option.isNone(one) ? Cause.done() : Effect.succeed([one.value] as const)))

/** The same, with several elements at a time. */
export const streamOfBatches = <A, E, R>(
  next: Effect.Effect<Option.Option<NonEmptyReadonlyArray<A>>, E, R>
): Stream.Stream<A, E, R> =>
  fromPull(Effect.flatMap(next, (batch) => Option.isNone(batch) ? Cause.done() : Effect.succeed(batch.value)))

/** Runs `consume` on each batch of elements, and `end` after the last. */
export const sinkOf = <A, E, R = never>(
  consume: (batch: ReadonlyArray<A>) => Effect.Effect<unknown, E, R>,
  end: Effect.Effect<void, E, R> = Effect.void
): Sink.Sink<void, A, never, E, R> =>
  Sink.fromTransform((pull: Pull.Pull<NonEmptyReadonlyArray<A>, never, void>) =>
    Pull.catchDone(
      Effect.forever(Effect.flatMap(pull, consume), { disableYield: true }),
      () => Effect.as(end, [undefined] as const)
    )
  ) as Sink.Sink<void, A, never, E, R>

/** Each pull gives some elements, or none at the end. */
export const toPull = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<Option.Option<Iterable<A>>, E, R>, never, R | Scope.Scope> =>
  Effect.map(Stream.toPull(stream), (pull) => Pull.catchDone(Effect.asSome(pull), () => Effect.succeedNone))
