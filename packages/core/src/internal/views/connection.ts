/** `Connection`, as a view of a `Core`. Members are built when they are asked for, so an idle connection stays small. */
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import { sinkOf, streamOf } from "#effect/streams"
import * as Address from "../../Address.js"
import type { Connection } from "../../Connection.js"
import type { Socket } from "../../Socket.js"
import type { InvalidArgument, ReadError, UnexpectedEnd, WaitError, WriteError } from "../../SocketError.js"
import { integer } from "../input/arguments.js"
import { toBytes } from "../input/bytes.js"
import { waitFor } from "../socket/conditions.js"
import type { Core } from "../socket/core.js"
import { makeRead, readOperation } from "../socket/reading.js"
import { exactly } from "../socket/scanning.js"
import { ConnectionTypeId as TypeId } from "../types/brands.js"
import { bindOnAccess } from "../unbound.js"
import { SocketImpl } from "./socket.js"

type Data = Uint8Array | string

export class ConnectionImpl<Source = unknown> implements Connection {
  static {
    bindOnAccess(this.prototype)
  }

  localAddress: Address.Address
  remoteAddress: Address.Address
  readonly #core: Core
  #read: Effect.Effect<Option.Option<Uint8Array>, ReadError> | undefined

  constructor(core: Core, readonly source: Source) {
    this.#core = core
    this.localAddress = core.localAddress ?? Address.unnamed
    this.remoteAddress = core.remoteAddress ?? Address.unnamed
  }

  get [TypeId](): typeof TypeId {
    return TypeId
  }

  get core(): Core {
    return this.#core
  }

  get socket(): Socket {
    return SocketImpl.of(this.#core)
  }

  get read(): Effect.Effect<Option.Option<Uint8Array>, ReadError> {
    return this.#read ??= makeRead(this.#core)
  }

  readInto(buffer: Uint8Array): Effect.Effect<number, ReadError> {
    return this.#core.retry(readOperation, () => this.#core.input.tryReadInto(buffer), { eager: buffer.length === 0 })
  }

  readExactly(count: number): Effect.Effect<Uint8Array, ReadError | UnexpectedEnd | InvalidArgument> {
    return Effect.flatMap(Effect.fromResult(integer("read", "the count", count, 0)), () => exactly(this.#core, count))
  }

  unread(bytes: Uint8Array): Effect.Effect<void> {
    return Effect.sync(() => this.#core.input.putBack(new Uint8Array(bytes)))
  }

  get readable(): Effect.Effect<void, WaitError> {
    return Effect.asVoid(waitFor(this.#core, "readable"))
  }

  write(data: Data): Effect.Effect<void, WriteError> {
    return Effect.suspend(() => this.#core.output.write(toBytes(data)))
  }

  writeAll(chunks: Iterable<Data>): Effect.Effect<void, WriteError> {
    const all = Array.from(chunks, toBytes)
    return Effect.suspend(() => this.#core.output.writeAll(all))
  }

  get endWrite(): Effect.Effect<void, WriteError> {
    return this.#core.output.end
  }

  get close(): Effect.Effect<void> {
    return Effect.sync(() => this.#core.close())
  }

  get stream(): Stream.Stream<Uint8Array, ReadError> {
    return streamOf(this.read)
  }

  get sink(): Sink.Sink<void, Data, never, WriteError> {
    const core = this.#core
    return sinkOf(
      (batch: ReadonlyArray<Data>) =>
        batch.length === 1 ? core.output.write(toBytes(batch[0] as Data)) : core.output.writeAll(batch.map(toBytes)),
      core.output.end
    )
  }
}

/** The state behind a `Connection`. Its `TypeId` says that it is one of ours. */
export const coreOf = (connection: Connection): Core => (connection as ConnectionImpl).core

/** Another view of the same connection, with all that was added to it so far, and `fields` besides. */
export const extend = <C extends Connection, Fields extends object>(connection: C, fields: Fields): C & Fields =>
  Object.assign(new ConnectionImpl(coreOf(connection), undefined), connection, fields)
