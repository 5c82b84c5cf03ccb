/** What stands between an accepted connection and its protocol: the user's middleware, and inside that TLS. */
import * as Effect from "#effect/Effect"
import { identity } from "#effect/Function"
import type * as Scope from "#effect/Scope"
import type { Address } from "../../../core/src/Address.js"
import type { Connection } from "../../../core/src/Connection.js"
import { invalid } from "../../../core/src/internal/input/arguments.js"
import { prepare } from "../../../core/src/internal/serve/serving.js"
import type { Listener } from "../../../core/src/Listener.js"
import type * as Service from "../../../core/src/Service.js"
import type { InvalidArgument } from "../../../core/src/SocketError.js"
import * as Tls from "../../../core/src/Tls.js"

type Around = <R>(
  handle: Service.Handler<Connection, unknown, R>
) => Service.Handler<Connection, unknown, R | Scope.Scope>

export interface Front {
  /** The listener's first. */
  readonly address: Address
  readonly around: Around
}

/** Effect's servers are started in the background, where nobody would see a failure, so a bad option has to show here. */
export const frontOf = <Source>(
  listener: Listener<Source>,
  options: Service.Options & { readonly tls?: Tls.ServerOptions | undefined; readonly middleware?: Around | undefined }
): Effect.Effect<Front, InvalidArgument, Tls.Tls> =>
  Effect.gen(function*() {
    const { middleware = identity, tls } = options
    const provider = yield* Tls.Tls
    yield* prepare(listener.connections, () => Effect.void, options)
    if (tls !== undefined) yield* Tls.checkServerOptions(tls)
    const [address] = yield* listener.addresses
    if (address === undefined) return yield* Effect.fromResult(invalid("serve", "the listener has no address"))
    // As a wrapper of handlers, so that a drain need not wait for a client who has said nothing.
    const secure = tls && Tls.handler(Effect.succeed<Connection>, tls)
    const around: Around = (handle) =>
      middleware(
        secure === undefined
          ? handle
          : (connection: Connection) =>
            Effect.flatMap(Effect.provideService(secure(connection), Tls.Tls, provider), handle)
      )
    return { address, around }
  })
