/** A platform `SocketServer`, as a `Service` on a listener. */
import { toServerAddress } from "#adapters/addresses"
import { endSession, serverError } from "#adapters/socket/errors"
import { CurrentConnection, makeSocket } from "#adapters/socket/socket"
import * as Effect from "#effect/Effect"
import type * as Socket from "#effect/Socket"
import * as SocketServer from "#effect/SocketServer"
import type { Connection } from "../../../../core/src/Connection.js"
import type { Listener } from "../../../../core/src/Listener.js"
import * as Service from "../../../../core/src/Service.js"
import { Closed, type InvalidArgument } from "../../../../core/src/SocketError.js"
import * as Tls from "../../../../core/src/Tls.js"
import type { ServeOptions } from "../../PlatformSocket.js"
import { frontOf } from "../front.js"
import { limitsOf } from "./limits.js"
import { connected, outputOf } from "./link.js"
import type { Output } from "./output.js"

const session =
  <R>(
    handler: (socket: Socket.Socket) => Effect.Effect<unknown, unknown, R>,
    socketOf: (output: Output) => Effect.Effect<Socket.Socket>
  ) =>
  (connection: Connection): Effect.Effect<void, unknown, R> =>
    Effect.acquireUseRelease(
      outputOf(connection),
      (output) =>
        socketOf(output).pipe(
          Effect.flatMap(handler),
          Effect.catchCause(endSession),
          Effect.flatMap(() => output.flush()),
          Effect.provideService(CurrentConnection, connection)
        ),
      (output) => Effect.sync(() => output.close())
    )

export const serverOn = <Source>(
  listener: Listener<Source>,
  options: ServeOptions
): Effect.Effect<SocketServer.Service, InvalidArgument, Tls.Tls> =>
  Effect.gen(function*() {
    const settings = { ...options, closeListeners: options.closeListeners ?? false }
    const withTls = Effect.provideService(Tls.Tls, yield* Tls.Tls)
    const limits = yield* Effect.fromResult(limitsOf("serve", options))
    const { address, around } = yield* frontOf(listener, settings)
    const socketOf = (output: Output): Effect.Effect<Socket.Socket> =>
      withTls(makeSocket(connected(output), { limits, role: "server" }))

    return SocketServer.SocketServer.of({
      address: toServerAddress(address),
      run: (handler) =>
        Service.serve(listener.connections, around(session(handler, socketOf)), settings).pipe(
          Effect.flatMap(() => Effect.fail(new Closed({ operation: "accept", localAddress: address }))),
          Effect.mapError(serverError("Unknown"))
        )
    })
  })
