/**
 * Streams and Sinks as thin channels over plain operations: the general constructors cost ten times as much. The twin
 * for Effect 4 says what each does.
 */
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Sink from "effect/Sink"
import * as Stream from "effect/Stream"

const fromChunks = <A, B, E, R>(
  next: Effect.Effect<Option.Option<A>, E, R>,
  toChunk: (value: A) => Chunk.Chunk<B>
): Stream.Stream<B, E, R> => {
  const again = (): typeof loop => loop
  const loop: Channel.Channel<Chunk.Chunk<B>, unknown, E, unknown, void, unknown, R> = Channel.flatMap(
    Channel.fromEffect(next),
    (value) => Option.isNone(value) ? Channel.void : Channel.flatMap(Channel.write(toChunk(value.value)), again)
  )
  return Stream.fromChannel(loop)
}

export const streamOf = <A, E, R>(next: Effect.Effect<Option.Option<A>, E, R>): Stream.Stream<A, E, R> =>
  fromChunks(next, Chunk.of)

export const streamOfBatches = <A, E, R>(
  next: Effect.Effect<Option.Option<NonEmptyReadonlyArray<A>>, E, R>
): Stream.Stream<A, E, R> => fromChunks(next, Chunk.unsafeFromNonEmptyArray)

export const sinkOf = <A, E, R = never>(
  consume: (batch: ReadonlyArray<A>) => Effect.Effect<unknown, E, R>,
  end: Effect.Effect<void, E, R> = Effect.void
): Sink.Sink<void, A, never, E, R> => {
  const again = (): typeof loop => loop
  const loop: Channel.Channel<never, Chunk.Chunk<A>, E, never, void, unknown, R> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<A>) =>
      Channel.flatMap(Channel.fromEffect(Effect.suspend(() => consume(Chunk.toReadonlyArray(chunk)))), again),
    onFailure: Channel.failCause,
    onDone: () => Channel.fromEffect(end)
  })
  return Sink.fromChannel(loop)
}

export const toPull = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<Option.Option<Iterable<A>>, E, R>, never, R | Scope.Scope> =>
  Effect.map(Stream.toPull(stream), (pull) =>
    Effect.matchEffect(pull, {
      onSuccess: Effect.succeedSome,
      onFailure: Option.match({ onNone: () => Effect.succeedNone, onSome: (error) => Effect.fail(error) })
    }))
