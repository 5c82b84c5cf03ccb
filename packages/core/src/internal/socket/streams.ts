/** Streams and Sinks as thin channels over plain operations. Effect's general constructors cost ten times as much. */
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Sink from "effect/Sink"
import * as Stream from "effect/Stream"

/** Runs `next` once for each pull, until it gives none. `toChunk` turns its value into the elements. */
export const streamOfChunks = <A, B, E, R>(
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

/** Runs `next` once for each pull, until it gives none. */
export const streamOf = <A, E, R>(next: Effect.Effect<Option.Option<A>, E, R>): Stream.Stream<A, E, R> =>
  streamOfChunks(next, Chunk.of)

/** Runs `consume` on each chunk, and `end` after the last. */
export const sinkOf = <A, E>(
  consume: (chunk: Chunk.Chunk<A>) => Effect.Effect<unknown, E>,
  end: Effect.Effect<void, E> = Effect.void
): Sink.Sink<void, A, never, E> => {
  const again = (): typeof loop => loop
  const loop: Channel.Channel<never, Chunk.Chunk<A>, E, never, void, unknown> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<A>) =>
      Channel.flatMap(Channel.fromEffect(Effect.suspend(() => consume(chunk))), again),
    onFailure: Channel.failCause,
    onDone: () => Channel.fromEffect(end)
  })
  return Sink.fromChannel(loop)
}
