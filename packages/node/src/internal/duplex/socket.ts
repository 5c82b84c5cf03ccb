/** A `Connection` as a Node `Duplex` that passes for a `net.Socket`. */
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import { Connection, type Socket } from "effect-sockets"
import { coded, toError } from "./errors.js"
import { showThroughLayers } from "./layered.js"
import { addressesOf, SocketMembers } from "./members.js"
import { secureMembers, sessionOf } from "./secured.js"
import { type Timer, type Timers, timersOf } from "./timers.js"

type Callback = (error?: Error | null) => void

export interface Settings {
  readonly allowHalfOpen: boolean
  /** Whether destroying the stream with an error resets the connection, so that the peer sees no clean end. */
  readonly resetOnError: boolean
  readonly highWaterMark?: number | undefined
}

/** Unlike `Effect.never`, it holds no timer that would keep the process alive. */
const forever = Fibers.park<never>(() => {})

/** A write, as Node's stream holds it. */
interface Entry {
  readonly chunk: Buffer | string
  readonly encoding: BufferEncoding
}

const bytesOf = ({ chunk, encoding }: Entry): Buffer => typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk

/** A long write goes in pieces, each of which counts as activity. They are small only while a time-out is set. */
const pieces = { timed: 32 * 1024, untimed: 1024 * 1024 }

/** Takes `size` bytes from the start of `chunks`. */
const takeFrom = (chunks: Array<Uint8Array>, size: number): Array<Uint8Array> => {
  const last = chunks.findIndex((chunk) => (size -= chunk.length) < 0)
  const split = chunks[last]
  if (split === undefined) return chunks.splice(0)
  chunks[last] = split.subarray(size)
  return [...chunks.splice(0, last), split.subarray(0, size)]
}

const isOurs = (stream: unknown): stream is ConnectionSocket<Connection.Connection> =>
  stream instanceof ConnectionSocket

/**
 * Node's listeners run on a later tick, and never inside a fiber: one that throws must not break Effect's scheduler.
 */
export class ConnectionSocket<C extends Connection.Connection, R = never> extends SocketMembers<C> {
  declare timeout?: number
  bytesRead = 0
  /** Is told of input before the stream is. */
  onInput: (() => void) | undefined = undefined

  readonly #runtime: Fibers.Runtime<R>
  readonly #resetOnError: boolean
  readonly #timers: Timers
  #dialling: Fiber.Fiber<never, unknown> | undefined
  /** What was asked for before there was a connection. */
  #early: Array<(connection: C) => void> = []
  /** A failed read, which waits until the bytes before it have been consumed. */
  #failure: Error | undefined
  #idle: Timer | undefined
  #dispatched = 0
  #resetting = false

  constructor(runtime: Fibers.Runtime<R>, { allowHalfOpen, highWaterMark, resetOnError }: Settings) {
    super({
      allowHalfOpen,
      decodeStrings: false,
      emitClose: false,
      ...highWaterMark !== undefined && { highWaterMark }
    })
    this.#runtime = runtime
    this.#timers = timersOf(runtime)
    this.#resetOnError = resetOnError
  }

  #fork<A, E>(effect: Effect.Effect<A, E, R>): Fiber.Fiber<A, E> {
    return Fibers.runFork(this.#runtime, Effect.interruptible(effect))
  }

  /** Gives the stream its connection. */
  attach(connection: C): this {
    const session = sessionOf(connection)
    Object.assign(this, addressesOf(connection), session && secureMembers(session))
    this.connection = connection
    this.connecting = false
    for (const use of this.#early.splice(0)) use(connection)
    return this
  }

  /** Connects in the background. The connection lasts until the stream is destroyed or `owner` closes. */
  dial(connect: Effect.Effect<C, unknown, R | Scope.Scope>, owner: Scope.Scope): this {
    if (this.destroyed) return this
    if (this.#dialling !== undefined) return this.#refuseSecond()
    this.connecting = true
    this.#idle?.refresh()
    const life = Effect.flatMap(connect, (connection) => {
      process.nextTick(() => this.#connected(connection))
      // When the owner closes, an open stream ends with no error: its user may have no listener for one by then.
      return Effect.ensuring(forever, Effect.sync(() => this.connection && this.destroy()))
    })
    const fiber = this.#dialling = this.#fork(Effect.acquireUseRelease(
      Effect.forkIn(Effect.interruptible(Effect.scoped(life) as Effect.Effect<never, unknown, R>), owner),
      (child) => Effect.flatten(Fiber.await(child)),
      (child) => Effect.sync(() => Fibers.interruptSoon(child))
    ))
    this.#whenDone(fiber, (error) => this.destroy(error), () => {})
    return this
  }

  /** Only a socket of the factory can dial. */
  connect(..._: ReadonlyArray<unknown>): this {
    return this.#refuseSecond()
  }

  #refuseSecond(): this {
    return this.destroy(coded(this.connecting ? "EALREADY" : "EISCONN", "This socket has been connected already"))
  }

  #connected(connection: C): void {
    if (this.destroyed) return
    this.attach(connection)
    this.#idle?.refresh()
    this.emit("connect")
    this.emit("ready")
    // As `net.Socket` does, so that the peer's close is seen even if nobody reads.
    if (!this.isPaused()) this.read(0)
  }

  #with(use: (connection: C) => void): void {
    if (this.connection === undefined) this.#early.push(use)
    else use(this.connection)
  }

  #whenDone<A>(fiber: Fiber.Fiber<A, unknown>, onError: (error: Error) => void, onValue: (a: A) => void): void {
    fiber.addObserver((exit) =>
      process.nextTick(() =>
        Exit.isSuccess(exit) ? onValue(exit.value) : onError(toError(exit.cause, this._host ?? undefined))
      )
    )
  }

  #output(operation: (connection: C) => Effect.Effect<void, unknown>, callback: Callback): void {
    if (this.connection === undefined) {
      const closed = (): void =>
        callback(coded("ERR_SOCKET_CLOSED_BEFORE_CONNECTION", "Socket closed before it connected"))
      return void this.once("close", closed).once(
        "connect",
        () => this.off("close", closed).#output(operation, callback)
      )
    }
    this.#idle?.refresh()
    const fiber = this.#fork(operation(this.connection))
    // Finishing at once lets the next write go at once too, so that a `destroy` right after it loses nothing.
    if (Fibers.poll(fiber)?._tag === "Success") callback()
    else this.#whenDone(fiber, callback, () => callback())
  }

  #send(chunks: Array<Uint8Array>, callback: Callback): void {
    for (const chunk of chunks) this.#dispatched += chunk.length
    const next = (connection: C): Effect.Effect<void, unknown> => {
      const piece = takeFrom(chunks, this.#idle === undefined ? pieces.untimed : pieces.timed)
      return Effect.flatMap(connection.writeAll(piece), () => {
        this.#idle?.refresh()
        return chunks.length === 0 ? Effect.void : next(connection)
      })
    }
    this.#output(next, callback)
  }

  override _read(): void {
    this.#with((connection) =>
      this.#whenDone(this.#fork(connection.read), (error) => {
        if (this.readableLength === 0) this.destroy(error)
        else this.#failure = error
      }, (bytes) => this.#arrived(Option.getOrNull(bytes)))
    )
  }

  #arrived(bytes: Uint8Array | null): void {
    if (this.destroyed) return
    this.#idle?.refresh()
    this.bytesRead += bytes?.length ?? 0
    this.onInput?.()
    try {
      this.push(bytes)
    } catch (error) {
      // A listener has thrown, before the stream could ask for more.
      process.nextTick(() => this.read(0))
      throw error
    }
    if (bytes === null) this.read(0)
  }

  override read(size?: number): unknown {
    const chunk: unknown = super.read(size)
    const starved = this.readableLength === 0 || (chunk === null && size !== 0)
    if (this.#failure !== undefined && starved) this.destroy(this.#failure)
    return chunk
  }

  /** A write that comes after the peer's end has ended the output fails as it does on a `net.Socket`. */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    if (this.allowHalfOpen || !this.readableEnded || !this.writableEnded) {
      return super.write(chunk, encoding as BufferEncoding, callback)
    }
    const error = coded("EPIPE", "This socket has been ended by the other party")
    const done = typeof encoding === "function" ? encoding : callback
    if (done !== undefined) process.nextTick(done, error)
    this.destroy(error)
    return false
  }

  override _write(chunk: Entry["chunk"], encoding: BufferEncoding, callback: Callback): void {
    this.#send([bytesOf({ chunk, encoding })], callback)
  }

  override _writev(entries: Array<Entry>, callback: Callback): void {
    this.#send(entries.map(bytesOf), callback)
  }

  /** As in Node, it counts what still waits in the stream. */
  get bytesWritten(): number {
    const { writableBuffer = [] } = this as { readonly writableBuffer?: ReadonlyArray<Entry> }
    return writableBuffer.reduce((sum, entry) => sum + bytesOf(entry).length, this.#dispatched)
  }

  override _final(callback: Callback): void {
    if (this.connection === undefined && !this.connecting) callback()
    else this.#output((connection) => connection.endWrite, (error) => this.#timers.nextTurn(() => callback(error)))
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const { connection } = this
    this.#idle?.cancel()
    this.#idle = undefined
    this.#early = []
    this.connecting = false
    const reset = this.#resetting || (error !== null && this.#resetOnError)
    if (connection !== undefined) this.#fork(reset ? connection.socket.abort : connection.close)
    if (this.#dialling !== undefined) Fibers.interruptSoon(this.#dialling)
    callback(error)
    this.#timers.nextTurn(() => this.emit("close", error !== null))
  }

  resetAndDestroy(): this {
    if (this.connecting) return this.once("connect", () => this.resetAndDestroy())
    if (this.connection === undefined) return this.destroy(coded("ERR_SOCKET_CLOSED", "Socket is closed"))
    this.#resetting = true
    return this.destroy()
  }

  setTimeout(millis: number, onTimeout?: () => void): this {
    if (this.destroyed) return this
    this.#idle?.cancel()
    this.timeout = millis
    const timed = millis > 0 && millis !== Infinity
    this.#idle = timed
      ? this.#timers.after(millis, () => this.emit("timeout"))
      : undefined
    if (onTimeout !== undefined) this[timed ? "once" : "off"]("timeout", onTimeout)
    return this
  }

  protected setOptions(options: Socket.Options): void {
    this.#with((connection) => this.#fork(Effect.ignore(connection.socket.setOptions(options))))
  }

  #hold(held: boolean): this {
    this.#with((connection) => this.#fork(Connection.holdProcess(connection, held)))
    return this
  }

  ref(): this {
    return this.#hold(true)
  }

  unref(): this {
    return this.#hold(false)
  }
}

/** To be called before users are given sockets, on which they may put Node's TLS or HTTP/2. */
export const prepareForLayers = (): void => showThroughLayers(isOurs)
