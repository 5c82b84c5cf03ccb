/** Optional peers are loaded only by the Layers that need them, so that importing this entry point needs none. */
import * as Effect from "#effect/Effect"
import { InvalidArgument } from "../../../core/src/SocketError.js"
import { live } from "../../../testing/src/VirtualClock.js"

/** Loading reads real files, so a simulation's time stands still for it. */
export const load = <A>(
  operation: string,
  packages: string,
  modules: () => Promise<A>
): Effect.Effect<A, InvalidArgument> =>
  live(Effect.tryPromise({
    try: modules,
    catch: (cause) => {
      const why = cause instanceof Error ? cause.message : String(cause)
      return new InvalidArgument({ operation, detail: `install ${packages} beside effect-sockets (${why})` })
    }
  }))
