/** A `Connection` as a Node `Duplex`, with the members of `net.Socket` that HTTP and database drivers use. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type { Connection, Socket } from "effect-sockets"
import { Duplex } from "node:stream"

type Callback = (error?: Error | null) => void

export interface Settings {
  readonly allowHalfOpen: boolean
  /** Whether destroying the stream with an error resets the connection, so that the peer sees no clean end. */
  readonly resetOnError: boolean
}

/** The failure itself, with the `code` by which Node's libraries tell errors apart. */
const toError = (cause: Cause.Cause<unknown>): Error => {
  const error = Cause.squash(cause)
  if (!(error instanceof Error)) return new Error(String(error), { cause: error })
  return "errno" in error && typeof error.errno === "string" ? Object.assign(error, { code: error.errno }) : error
}

const familyNames = { ipv4: "IPv4", ipv6: "IPv6", unix: undefined } as const

/** Unlike `Effect.never`, it holds no timer that would keep the process alive. */
const forever = Fibers.park<never>(() => {})

/**
 * Node's listeners run on a later tick, and never inside a fiber: one that throws must not break Effect's scheduler.
 */
export class ConnectionSocket<C extends Connection.Connection, R = never> extends Duplex {
  connection: C | undefined = undefined
  connecting = false
  timeout: number | undefined = undefined
  bytesRead = 0
  bytesWritten = 0

  readonly #fork: <A, E>(effect: Effect.Effect<A, E, R>) => Fiber.Fiber<A, E>
  readonly #resetOnError: boolean
  #dialling: Fiber.Fiber<never, unknown> | undefined
  /** What was asked for before there was a connection. */
  #early: Array<(connection: C) => void> = []
  /** A failed read, which waits until the bytes before it have been consumed. */
  #failure: Error | undefined
  #idle: NodeJS.Timeout | undefined
  #keepAlive: string | undefined

  constructor(runtime: Fibers.Runtime<R>, { allowHalfOpen, resetOnError }: Settings) {
    super({ allowHalfOpen })
    this.#fork = (effect) => Fibers.runFork(runtime, Effect.interruptible(effect))
    this.#resetOnError = resetOnError
  }

  /** Gives the stream its connection. */
  attach(connection: C): this {
    this.connection = connection
    this.connecting = false
    for (const use of this.#early.splice(0)) use(connection)
    return this
  }

  /** Connects in the background. The connection lasts until the stream is destroyed or `owner` closes. */
  dial(connect: Effect.Effect<C, unknown, R | Scope.Scope>, owner: Scope.Scope): this {
    if (this.destroyed) return this
    if (this.#dialling !== undefined) return this.destroy(new Error("This socket has been connected already"))
    this.connecting = true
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
      process.nextTick(() => {
        if (Exit.isSuccess(exit)) onValue(exit.value)
        else if (!Cause.hasInterruptsOnly(exit.cause)) onError(toError(exit.cause))
        else onError(Object.assign(new Error("The scope of this socket has closed"), { code: "ECANCELED" }))
      })
    )
  }

  #output(operation: (connection: C) => Effect.Effect<void, unknown>, callback: Callback): void {
    this.#with((connection) => {
      this.#idle?.refresh()
      const fiber = this.#fork(operation(connection))
      // Finishing at once lets the next write go at once too, so that a `destroy` right after it loses nothing.
      if (Fibers.poll(fiber)?._tag === "Success") callback()
      else this.#whenDone(fiber, callback, () => callback())
    })
  }

  override _read(): void {
    this.#with((connection) =>
      this.#whenDone(this.#fork(connection.read), (error) => {
        if (this.readableLength === 0) this.destroy(error)
        else this.#failure = error
      }, (bytes) => {
        if (this.destroyed) return
        this.#idle?.refresh()
        if (Option.isSome(bytes)) this.bytesRead += bytes.value.length
        this.push(Option.getOrNull(bytes))
        if (Option.isNone(bytes)) this.read(0)
      })
    )
  }

  override read(size?: number): unknown {
    const chunk: unknown = super.read(size)
    const starved = this.readableLength === 0 || (chunk === null && size !== 0)
    if (this.#failure !== undefined && starved) this.destroy(this.#failure)
    return chunk
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    this.bytesWritten += chunk.length
    this.#output((connection) => connection.write(chunk), callback)
  }

  override _writev(entries: Array<{ readonly chunk: Buffer }>, callback: Callback): void {
    const chunks = entries.map(({ chunk }) => chunk)
    for (const chunk of chunks) this.bytesWritten += chunk.length
    this.#output((connection) => connection.writeAll(chunks), callback)
  }

  override _final(callback: Callback): void {
    if (this.connection === undefined && !this.connecting) callback()
    else this.#output((connection) => connection.endWrite, callback)
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const { connection } = this
    clearTimeout(this.#idle)
    this.#idle = undefined
    this.#early = []
    this.connecting = false
    if (connection !== undefined) this.#fork(error && this.#resetOnError ? connection.socket.abort : connection.close)
    if (this.#dialling !== undefined) Fibers.interruptSoon(this.#dialling)
    callback(error)
  }

  destroySoon(): void {
    if (this.writableFinished) this.destroy()
    else this.once("finish", () => this.destroy()).end()
  }

  setTimeout(millis: number, onTimeout?: () => void): this {
    if (this.destroyed) return this
    clearTimeout(this.#idle)
    this.timeout = millis
    const timed = millis > 0 && millis !== Infinity
    this.#idle = timed ? setTimeout(() => this.emit("timeout"), Math.min(millis, 2 ** 31 - 1)).unref() : undefined
    if (onTimeout !== undefined) this[timed ? "once" : "off"]("timeout", onTimeout)
    return this
  }

  /** As in `net.Socket`, an option that the socket lacks is ignored. */
  #set(options: Socket.Options): this {
    this.#with((connection) => this.#fork(Effect.ignore(connection.socket.setOptions(options))))
    return this
  }

  setNoDelay(noDelay: boolean = true): this {
    return this.#set({ noDelay: Boolean(noDelay) })
  }

  setKeepAlive(enable: boolean = false, initialDelay: number = 0): this {
    // An HTTP agent says the same again after every response.
    if (this.#keepAlive === `${enable} ${initialDelay}`) return this
    this.#keepAlive = `${enable} ${initialDelay}`
    return this.#set({ keepAlive: Boolean(enable), keepAliveIdle: initialDelay >= 1000 ? initialDelay : undefined })
  }

  ref(): this {
    return this
  }

  unref(): this {
    return this
  }

  get encrypted(): boolean {
    return this.connection !== undefined && "tls" in this.connection && this.connection.tls !== undefined
  }

  get localAddress(): string | undefined {
    return this.connection?.localAddress.host
  }

  get localPort(): number | undefined {
    return this.connection?.localAddress.port
  }

  get remoteAddress(): string | undefined {
    return this.connection?.remoteAddress.host
  }

  get remotePort(): number | undefined {
    return this.connection?.remoteAddress.port
  }

  get remoteFamily(): "IPv4" | "IPv6" | undefined {
    return this.connection && familyNames[this.connection.remoteAddress.family]
  }

  address(): { readonly address?: string; readonly family?: string; readonly port?: number } {
    const local = this.connection?.localAddress
    return local === undefined || local.family === "unix"
      ? {}
      : { address: local.host, family: familyNames[local.family], port: local.port }
  }
}

/** A stream on a connection that exists. It is destroyed with the scope. */
export const wrap = <C extends Connection.Connection>(
  connection: C,
  settings: Settings
): Effect.Effect<ConnectionSocket<C>, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Fibers.runtime(), (runtime) => new ConnectionSocket<C>(runtime, settings).attach(connection)),
    (socket) => Effect.sync(() => socket.destroy())
  )
