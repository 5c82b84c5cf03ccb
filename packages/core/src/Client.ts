/** Reaches a service. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Address from "./Address.js"
import type { Connection } from "./Connection.js"
import { millis } from "./internal/input/arguments.js"
import { ConnectionImpl } from "./internal/socket/connection.js"
import { coreOfSocket } from "./internal/socket/socket.js"
import type { Network } from "./Network.js"
import * as Socket from "./Socket.js"
import type { DialError } from "./SocketError.js"

/** Options of a dial. */
export interface Options {
  /** The limit on the whole call. None by default. */
  readonly timeout?: Duration.DurationInput | undefined
  /** The limit on each attempt. */
  readonly attemptTimeout?: Duration.DurationInput | undefined
  /** The limit on each later wait of the connection. None by default. */
  readonly ioTimeout?: Duration.DurationInput | undefined
}

/** Connects to an address. The connection closes with the scope. */
export const connect = (
  target: Address.Input,
  options: Options = {}
): Effect.Effect<Connection, DialError, Network | Scope.Scope> =>
  Effect.gen(function*() {
    const address = yield* Address.parse(target)
    const ioTimeout = yield* millis("connect", "ioTimeout", options.ioTimeout)
    const socket = yield* Socket.make({ family: address.family, timeout: options.attemptTimeout ?? options.timeout })
    yield* Effect.onError(socket.connect(address), () => socket.close)
    const core = coreOfSocket(socket)
    core.timeout = ioTimeout
    return new ConnectionImpl(core, undefined)
  })
