/** `listener.connections`, and how it makes itself known to the service that pulls it. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Stream from "#effect/Stream"
import { streamOf } from "#effect/streams"
import * as Time from "#effect/time"
import type { Accepted, ConnectionsError } from "../../Listener.js"
import type { AcceptError } from "../../SocketError.js"
import type { Core } from "../socket/core.js"
import { ConnectionImpl } from "../views/connection.js"
import type { Acceptor, Gate, Taker } from "./acceptor.js"

/** Whoever answers for the connections that the Stream gives. */
export interface Owner {
  readonly gate?: Gate | undefined
  /** Is told of each listener that it pulls from. The result is called at each pull, before the accept. */
  readonly register: (acceptor: Acceptor<unknown>) => {
    readonly pulled: () => void
    readonly own: (client: Core) => void
  }
}

/** A service provides this to the Stream that it runs. */
export class CurrentOwner extends Context.Service<CurrentOwner, Owner>()("effect-sockets/Listener/Owner") {}

const shortages = new Set(["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM", "ENOSR", "EPERM"])
const firstBackOff = 10
const longestBackOff = 1000
/** A shortage that comes back within this time is the same one, and is not logged again. */
const quietMillis = 60_000

/** Accepts as `Acceptor.take` does, but waits out a shortage of descriptors or memory, and gives none once closed. */
export const patiently = <Source, A>(
  acceptor: Acceptor<Source>,
  taker: Taker<Source, Option.Option<A>>
): Effect.Effect<Option.Option<A>, ConnectionsError> => {
  let lastShortage = -Infinity
  const backOff = (error: AcceptError, millis: number): Effect.Effect<void> =>
    Effect.flatMap(Time.clock, (clock) => {
      const now = Time.wallMillis(clock)
      const known = now - lastShortage < quietMillis
      lastShortage = now
      const log = known ? Effect.void : Effect.logWarning(`${error.message}. Clients wait until there is room.`)
      return Effect.andThen(log, Effect.sleep(millis))
    })
  const attempt = (millis: number): Effect.Effect<Option.Option<A>, ConnectionsError> =>
    Effect.catch(Effect.suspend(() => acceptor.take(taker)), (error) => {
      if (error._tag === "Closed") return Effect.succeedNone
      const passing = error._tag === "TimedOut" || error._tag === "TooManyOpenFiles"
      if (!passing && !shortages.has(error.errno ?? "")) return Effect.fail(error)
      return Effect.flatMap(backOff(error, millis), () => attempt(Math.min(millis * 2, longestBackOff)))
    })
  return attempt(firstBackOff)
}

const acceptors = new WeakMap<object, Acceptor<unknown>>()

/** The acceptor behind a Stream that is a listener's own, with nothing done to it. */
export const acceptorOf = (stream: object): Acceptor<unknown> | undefined => acceptors.get(stream)

/** `unserved` owns the connections when no service does. */
export const connectionsOf = <Source>(
  acceptor: Acceptor<Source>,
  unserved: Owner
): Stream.Stream<Accepted<Source>, ConnectionsError> => {
  const stream = Stream.unwrap(Effect.map(Effect.serviceOption(CurrentOwner), (current) => {
    const owner = Option.getOrElse(current, () => unserved)
    const { own, pulled } = owner.register(acceptor)
    const next = patiently(acceptor, {
      gate: owner.gate,
      streamsOnly: true,
      own: (client, source) => {
        own(client)
        return Effect.succeedSome(new ConnectionImpl(client, source))
      }
    })
    return streamOf(Effect.andThen(Effect.sync(pulled), next))
  }))
  acceptors.set(stream, acceptor)
  return stream
}
