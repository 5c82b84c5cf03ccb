/** `Socket`, as a view of a `Core`. Members are built when they are asked for, so an idle socket stays small. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import type * as Address from "../../Address.js"
import type { Condition, StreamOptions } from "../../Condition.js"
import { type Credentials, type Errno, Readable } from "../../Driver.js"
import type { Buffers, Message, Outgoing } from "../../Message.js"
import type * as Api from "../../Socket.js"
import * as Errors from "../../SocketError.js"
import { millis } from "../input/arguments.js"
import { totalLength } from "../input/bytes.js"
import { flagBits } from "../message/flags.js"
import { setMembership, setMulticastInterface } from "../message/multicast.js"
import { receiveMessage } from "../message/receiving.js"
import { sendMessage } from "../message/sending.js"
import { bare, receiveOperation, sendOperation, tryReceive, trySend } from "../message/transfer.js"
import * as conditions from "../socket/conditions.js"
import type { Core } from "../socket/core.js"
import { configuring, isErrno, onDriver, type Origin } from "../socket/errno.js"
import { own } from "../socket/opening.js"
import * as options from "../socket/options.js"
import * as setup from "../socket/setup.js"
import { SocketTypeId as TypeId } from "../types/brands.js"
import { bindOnAccess } from "../unbound.js"

export class SocketImpl implements Api.Socket {
  static {
    bindOnAccess(this.prototype)
  }

  /** The one `Socket` of a core. */
  static of(core: Core): SocketImpl {
    return (core.view ??= new SocketImpl(core)) as SocketImpl
  }

  readonly family: Address.Family
  readonly type: Api.Type
  readonly protocol: number
  readonly #core: Core

  private constructor(core: Core) {
    this.#core = core
    this.family = core.handle.family
    this.type = core.handle.type
    this.protocol = core.handle.protocol
  }

  get [TypeId](): typeof TypeId {
    return TypeId
  }

  get core(): Core {
    return this.#core
  }

  private query<A>(name: string, run: () => A | Errno): Effect.Effect<A, Errors.OptionError> {
    return this.core.call({ name, family: configuring }, run)
  }

  get state(): Effect.Effect<Api.State> {
    const { core } = this
    return Effect.sync(() => {
      if (core.closed) return "closed"
      if (core.handle.isListening?.() === true) return "listening"
      return core.remoteAddress === undefined ? "open" : "connected"
    })
  }

  get fd(): Effect.Effect<number, Errors.Closed | Errors.Unsupported> {
    const family = (errno: Errno, details: Errors.Details, driver: Origin): Errors.Unsupported =>
      new Errors.Unsupported({ ...details, errno, driver: driver.name, detail: onDriver(driver) })
    return this.core.call<number, Errors.Unsupported>(
      { name: "get descriptor", family },
      () => this.core.handle.fd ?? "ENOTSUP"
    )
  }

  get localAddress(): Effect.Effect<Address.Address, Errors.OptionError> {
    return this.query("get address", () => this.core.localAddress ?? this.core.handle.localAddress())
  }

  get remoteAddress(): Effect.Effect<Address.Address, Errors.OptionError> {
    return this.query<Address.Address>("get peer's address", () => this.core.remoteAddress ?? "ENOTCONN")
  }

  bind(address: Address.Input, options?: Api.BindOptions): Effect.Effect<void, Errors.BindError> {
    return setup.bind(this.core, address, options)
  }

  listen(options?: { readonly backlog?: number | undefined }): Effect.Effect<void, Errors.BindError> {
    return setup.listen(this.core, options?.backlog)
  }

  get accept(): Effect.Effect<Api.Socket, Errors.AcceptError, Scope.Scope> {
    return Effect.map(setup.accept(this.core), (client) => SocketImpl.of(client))
  }

  get tryAccept(): Effect.Effect<Api.Socket, Errors.AcceptError | Errors.WouldBlock, Scope.Scope> {
    return this.core.once(setup.acceptOperation, () => setup.tryAccept(this.core)).pipe(
      Effect.flatMap(own),
      Effect.uninterruptible,
      Effect.map((client) => SocketImpl.of(client))
    )
  }

  connect(address: Address.Input): Effect.Effect<void, Errors.ConnectError> {
    return setup.connect(this.core, address)
  }

  startConnect(address: Address.Input): Effect.Effect<boolean, Errors.ConnectError | Errors.WouldBlock> {
    return setup.startConnect(this.core, address)
  }

  get finishConnect(): Effect.Effect<void, Errors.ConnectError> {
    return setup.finishConnect(this.core)
  }

  send(payload: Api.Payload, options?: Api.SendOptions): Effect.Effect<number, Errors.SendError> {
    const { core } = this
    return Effect.flatMap(Effect.fromResult(flagBits("send", options)), (flags) => {
      const message = bare(core, payload)
      return core.retry(sendOperation, () => trySend(core, message, flags))
    })
  }

  trySend(
    payload: Api.Payload,
    options?: Api.SendOptions
  ): Effect.Effect<number, Errors.SendError | Errors.WouldBlock> {
    return Effect.flatMap(
      Effect.fromResult(flagBits("send", options)),
      (flags) => this.core.once(sendOperation, () => trySend(this.core, bare(this.core, payload), flags))
    )
  }

  receive(into: Buffers, options?: Api.ReceiveOptions): Effect.Effect<number, Errors.ReceiveError> {
    return Effect.flatMap(
      Effect.fromResult(flagBits("receive", options)),
      (flags) => this.core.retry(receiveOperation, () => tryReceive(this.core, into, flags))
    )
  }

  tryReceive(
    into: Buffers,
    options?: Api.ReceiveOptions
  ): Effect.Effect<number, Errors.ReceiveError | Errors.WouldBlock> {
    return Effect.flatMap(
      Effect.fromResult(flagBits("receive", options)),
      (flags) => this.core.caughtUp(this.core.once(receiveOperation, () => tryReceive(this.core, into, flags)))
    )
  }

  sendMessage(message: Outgoing): Effect.Effect<number, Errors.SendError> {
    return sendMessage(this.core, message)
  }

  receiveMessage(
    options?: Api.ReceiveMessageOptions
  ): Effect.Effect<Message, Errors.ReceiveError | Errors.UnexpectedEnd, Scope.Scope> {
    return receiveMessage(this.core, options)
  }

  get dropped(): Effect.Effect<number, Errors.OptionError> {
    return this.query("count dropped datagrams", () => this.core.handle.dropped?.() ?? "ENOTSUP")
  }

  get available(): Effect.Effect<number, Errors.OptionError> {
    return this.core.caughtUp(this.query("count available bytes", () => {
      if (this.type !== "stream" && this.core.input.hasUnread) return totalLength(this.core.input.unread)
      const count = this.core.transport.available()
      return isErrno(count) ? count : count + totalLength(this.core.input.unread)
    }))
  }

  conditionCheck(interest: conditions.Interest): Effect.Effect<Condition> {
    return conditions.check(this.core, interest)
  }

  conditionWait(
    interest: conditions.Interest,
    options?: { readonly timeout?: Duration.Input | undefined }
  ): Effect.Effect<Condition, Errors.WaitError | Errors.InvalidArgument> {
    return conditions.wait(this.core, interest, options?.timeout)
  }

  conditions(interest: conditions.Interest, options: StreamOptions): Stream.Stream<Condition, Errors.WaitError>
  conditions(interest: conditions.Interest): Stream.Stream<Condition, Errors.Closed>
  conditions(interest: conditions.Interest, options?: StreamOptions): Stream.Stream<Condition, Errors.WaitError> {
    return conditions.stream(this.core, interest, options)
  }

  get timeout(): Effect.Effect<Option.Option<Duration.Duration>> {
    return Effect.sync(() => Option.liftPredicate(Duration.millis(this.core.waits.timeout), Duration.isFinite))
  }

  setTimeout(timeout: Duration.Input): Effect.Effect<void, Errors.InvalidArgument> {
    return Effect.map(Effect.fromResult(millis("set time-out", "timeout", timeout)), (limit) => {
      this.core.waits.setTimeout(limit)
    })
  }

  getOption<K extends keyof Api.OptionValues>(name: K): Effect.Effect<Api.OptionValues[K], Errors.OptionError> {
    return options.getOption(this.core, name)
  }

  setOptions(values: Api.Options): Effect.Effect<void, Errors.OptionError> {
    return options.setOptions(this.core, values)
  }

  getRawOption(level: number, name: number, size: number = 4): Effect.Effect<Uint8Array, Errors.OptionError> {
    return options.getRawOption(this.core, level, name, size)
  }

  setRawOption(level: number, name: number, value: number | Uint8Array): Effect.Effect<void, Errors.OptionError> {
    return options.setRawOption(this.core, level, name, value)
  }

  get peerCredentials(): Effect.Effect<Credentials, Errors.OptionError> {
    const { core } = this
    return this.query<Credentials>("get peer's credentials", () => {
      // The kernel would answer for these too: with nobody's, or with a listener's own.
      if (this.family !== "unix") return "ENOTSUP"
      if (core.remoteAddress === undefined) return "ENOTCONN"
      return core.handle.peerCredentials?.() ?? "ENOTSUP"
    })
  }

  joinMulticastGroup(
    group: string | Address.Inet,
    options: Api.MembershipOptions = {}
  ): Effect.Effect<void, Errors.OptionError> {
    return setMembership(this.core, group, options, true)
  }

  leaveMulticastGroup(
    group: string | Address.Inet,
    options: Api.MembershipOptions = {}
  ): Effect.Effect<void, Errors.OptionError> {
    return setMembership(this.core, group, options, false)
  }

  setMulticastInterface(name: string): Effect.Effect<void, Errors.OptionError> {
    return setMulticastInterface(this.core, name)
  }

  shutdown(side: "read" | "write" | "both"): Effect.Effect<void, Errors.OptionError> {
    const { core } = this
    return this.query("shut down", () => {
      const input = side === "write" ? undefined : core.input.shutdown()
      if (input !== undefined) return input
      const output = side === "read" ? undefined : core.output.shutdown()
      core.waits.ready(side === "read" ? Readable : -1)
      return output
    })
  }

  get close(): Effect.Effect<void> {
    return Effect.sync(() => this.core.close())
  }

  get abort(): Effect.Effect<void> {
    return Effect.sync(() => this.core.close("reset"))
  }

  get release(): Effect.Effect<void> {
    return Effect.sync(() => this.core.close("release"))
  }
}

/** The state behind a `Socket`. Its `TypeId` says that it is one of ours. */
export const coreOfSocket = (socket: Api.Socket): Core => (socket as SocketImpl).core
