/** A platform `SocketServer`, as a `Service` on a listener. */
import * as Socket from "@effect/platform/Socket"
import * as SocketServer from "@effect/platform/SocketServer"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type { Address } from "../../../../../core/src/Address.js"
import type { Connection } from "../../../../../core/src/Connection.js"
import { invalid } from "../../../../../core/src/internal/input/arguments.js"
import { prepare } from "../../../../../core/src/internal/serve/serving.js"
import type { Listener } from "../../../../../core/src/Listener.js"
import * as Service from "../../../../../core/src/Service.js"
import { Closed, type InvalidArgument } from "../../../../../core/src/SocketError.js"
import * as Tls from "../../../../../core/src/Tls.js"
import type { ServeOptions } from "../../../PlatformSocket.js"
import { serverError } from "./errors.js"
import { type Limits, limitsOf } from "./input.js"
import { connectedSocket, CurrentConnection, outputOf } from "./sockets.js"

/** An abstract name starts with NUL, as it does for Node. */
const toPlatform = (address: Address): SocketServer.Address =>
  address.family === "unix"
    ? { _tag: "UnixAddress", path: address.kind === "abstract" ? `\0${address.path}` : address.path }
    : { _tag: "TcpAddress", hostname: address.host, port: address.port }

/** RPC's server makes a defect of a reset, but what a peer can cause is no bug of the program's. */
const blamePeer = (cause: Cause.Cause<unknown>): Cause.Cause<unknown> =>
  Cause.isDieType(cause) && Socket.isSocketError(cause.defect) ? Cause.fail(cause.defect) : cause

const session =
  <R>(handler: (socket: Socket.Socket) => Effect.Effect<unknown, unknown, R>, limits: Limits) =>
  (connection: Connection): Effect.Effect<void, unknown, R> =>
    Effect.acquireUseRelease(
      outputOf(connection),
      (output) =>
        Effect.zipRight(handler(connectedSocket(output, limits)), output.flush()).pipe(
          Effect.provideService(CurrentConnection, connection),
          Effect.mapErrorCause(blamePeer)
        ),
      (output) => Effect.sync(() => output.close())
    )

export const serverOn = <Source>(
  listener: Listener<Source>,
  options: ServeOptions
): Effect.Effect<SocketServer.SocketServer["Type"], InvalidArgument, Tls.Tls> =>
  Effect.gen(function*() {
    const { middleware = identity, tls } = options
    const settings = { ...options, closeListeners: options.closeListeners ?? false }
    const provider = yield* Tls.Tls
    const limits = yield* limitsOf("serve", options)
    // RPC forks `run` and never looks at it again, so a bad option has to show here.
    yield* prepare(listener.connections, () => Effect.void, settings)
    if (tls !== undefined) yield* Tls.checkServerOptions(tls)
    const [address] = yield* listener.addresses
    if (address === undefined) return yield* invalid("serve", "the listener has no address")

    const secure = (connection: Connection): Effect.Effect<Connection, unknown> =>
      tls === undefined
        ? Effect.succeed(connection)
        : Effect.provideService(Tls.server(connection, tls), Tls.Tls, provider)

    return SocketServer.SocketServer.of({
      address: toPlatform(address),
      run: (handler) =>
        Service.serve(
          listener.connections,
          middleware((connection: Connection) => Effect.flatMap(secure(connection), session(handler, limits))),
          settings
        ).pipe(
          Effect.flatMap(() => Effect.fail(new Closed({ operation: "accept", localAddress: address }))),
          Effect.mapError(serverError("Unknown"))
        )
    })
  })
