/** A TCP or Unix stream socket on `node:net`. Node binds only as part of listening or connecting. */
import * as Effect from "#effect/Effect"
import { Address, Driver } from "effect-sockets"
import { Socket } from "node:net"
import { isPermitted } from "../permissions.js"
import { runtime } from "../runtime.js"
import { fromNode, hostFor, pathOf, unbound } from "./addresses.js"
import { Backlog, socketOptions } from "./backlog.js"
import { readDirectly, writeDirectly } from "./descriptor.js"
import { attempt } from "./errno.js"
import { hiddenReset, reset } from "./resets.js"
import { DuplexTransport } from "./transport.js"

const { Failed, gather, HungUp, lengthOf, MSG_PEEK, Readable, toIncoming, Writable } = Driver

type Options = Readonly<Partial<Record<Driver.OptionName, number>>>

/** The options that Node has for TCP. It always reuses the address, and never the port. */
const tcpDefaults: Options = { noDelay: 1, keepAlive: 0, keepAliveIdle: 7200, reuseAddress: 1, reusePort: 0 }
const defaults: Record<Address.Family, Options> = { ipv4: tcpDefaults, ipv6: { ...tcpDefaults, ipv6Only: 0 }, unix: {} }

/** `crowded`: a Unix listener's backlog was full, which is worth another try (`redial`) after a pause. */
type State = "fresh" | "connecting" | "crowded" | "redial" | "connected"

export class StreamHandle extends DuplexTransport<Socket> implements Driver.Handle {
  readonly type = "stream"
  private state: State = "fresh"
  private options: Options
  private local: Address.Address | undefined = undefined
  private remote: Address.Address | undefined = undefined
  private mode: number | undefined = undefined
  private backlog: Backlog | undefined = undefined

  constructor(readonly family: Address.Family, socket: Socket = new Socket(socketOptions)) {
    super(socket)
    this.options = defaults[family]
  }

  get protocol(): number {
    return this.family === "unix" ? 0 : 6
  }

  protected hold(held: boolean): void {
    const target = this.backlog?.server ?? (this.state === "fresh" || this.stream.destroyed ? undefined : this.stream)
    if (held) target?.ref()
    else target?.unref()
  }

  protected override attach(socket: Socket): void {
    super.attach(socket)
    // A chunk that is being waited for skips the stream's buffer, its event and its tick.
    socket.push = (chunk: Buffer | null): boolean => {
      if (chunk === null || !this.isAwaited || socket.readableLength > 0) {
        return Socket.prototype.push.call(socket, chunk)
      }
      this.arrived(chunk)
      return true
    }
  }

  protected override ask(): void {
    if (this.state === "connected") super.ask()
  }

  protected override starved(): Driver.Errno | undefined {
    return this.state === "fresh" ? "ENOTCONN" : super.starved()
  }

  protected override ended(): void {
    const errno = hiddenReset(this.stream, (bytes) => this.inbox.push(bytes.slice()))
    if (errno === undefined) super.ended()
    else this.fail(errno)
  }

  protected override failed(error: unknown): void {
    const { code } = error as { code?: unknown }
    if (runtime === "Deno" && code === "EPIPE" && this.family !== "unix" && this.fault === undefined) {
      this.cause = new Error("Deno gives up a waiting write when the peer resets or only half-closes", { cause: error })
    }
    if (this.state !== "connecting" || this.family !== "unix" || code !== "EAGAIN") return super.failed(error)
    this.state = "crowded"
    this.notify(Writable)
  }

  localAddress(): Address.Address {
    const { local, stream } = this
    const exact = local !== undefined && local.port !== 0 && local.bytes.some((byte) => byte !== 0)
    const actual = exact ? Address.unmap(local) : fromNode(stream.localAddress, stream.localPort)
    return actual ?? local ?? unbound(this.family)
  }

  remoteAddress(): Address.Address | Driver.Errno {
    return this.state === "connected" ? this.remote ?? Address.unnamed : "ENOTCONN"
  }

  bind(address: Address.Address, mode: number | undefined): Effect.Effect<void, Driver.Errno> {
    return Effect.suspend(() => {
      if (this.local !== undefined || this.state !== "fresh") return Effect.fail("EINVAL")
      const target = address.family === "unix" ? pathOf(address) : undefined
      if (typeof target === "string") return Effect.fail(target)
      this.local = address
      this.mode = mode
      return Effect.void
    })
  }

  listen(size: number | undefined): Effect.Effect<void, Driver.Errno> {
    return Effect.uninterruptible(Effect.suspend(() => {
      if (this.state !== "fresh" || this.stream.destroyed) return Effect.fail("EINVAL")
      if (this.backlog !== undefined) return Effect.succeed(this.backlog.resize(size))
      const backlog = this.backlog = new Backlog(this.family, () => this.notify(Readable))
      backlog.resize(size)
      this.hold(this.watched !== 0)
      const address = this.local ??= unbound(this.family)
      return backlog.listen(address, { ipv6Only: this.options.ipv6Only === 1, mode: this.mode }).pipe(
        Effect.map(() => void (this.local = backlog.address ?? address)),
        Effect.tapError(() =>
          Effect.sync(() => {
            backlog.server.close()
            this.backlog = undefined
          })
        )
      )
    }))
  }

  isListening(): boolean {
    return this.backlog?.server.listening === true
  }

  accept(): Driver.Handle | Driver.Errno {
    const client = this.backlog?.take() ?? "EINVAL"
    if (typeof client === "string") return client
    const handle = new StreamHandle(this.family, client.socket)
    handle.state = "connected"
    handle.local = this.local
    handle.remote = client.address
    handle.options = this.options
    if (this.options !== defaults[this.family]) handle.applyOptions()
    return handle
  }

  connect(address: Address.Address): Driver.Errno | undefined {
    if (this.backlog !== undefined || this.state === "connected") return "EISCONN"
    if (this.state !== "fresh") return this.fault ?? "EALREADY"
    return this.dial(address) ?? "EINPROGRESS"
  }

  private dial(address: Address.Address): Driver.Errno | undefined {
    const { family, local, stream } = this
    if (address.family === "unix") {
      const target = local === undefined ? pathOf(address) : "ENOTSUP"
      if (typeof target === "string") return target
      const errno = attempt(() => void stream.connect(target))
      if (errno !== undefined) return errno
    } else {
      if (this.options.ipv6Only === 1 && address.family === "ipv4") return "ENETUNREACH"
      if (!isPermitted(address)) return "EACCES"
      const from = local !== undefined && local.family !== "unix" &&
        { localAddress: hostFor(family, local), localPort: local.port }
      stream.connect({ host: hostFor(family, address), port: address.port, ...from })
    }
    this.state = "connecting"
    this.remote = Address.unmap(address)
    this.hold(this.watched !== 0)
    stream.once("connect", () => {
      this.state = "connected"
      this.remote = fromNode(stream.remoteAddress, stream.remotePort) ?? this.remote
      this.applyOptions()
      if (this.isAwaited) this.ask()
      this.notify(Writable)
    })
    return undefined
  }

  finishConnect(): Driver.Errno | undefined {
    if (this.state === "connected") return undefined
    if (this.state === "crowded") {
      this.state = "redial"
      return "ERETRY"
    }
    if (this.state === "redial" && this.remote !== undefined) {
      this.attach(new Socket(socketOptions))
      this.dial(this.remote)
    }
    return this.fault ?? "EAGAIN"
  }

  protected override write(bytes: Uint8Array | ReadonlyArray<Uint8Array>): number | Driver.Errno {
    if (this.state !== "connected") {
      return this.state !== "fresh" ? "EAGAIN" : this.family === "unix" ? "ENOTCONN" : "EPIPE"
    }
    const result = writeDirectly(this.stream, bytes) ?? super.write(bytes)
    if (typeof result === "string") {
      this.fail(result)
      this.stream.destroy()
    }
    return result
  }

  sendMessage(message: Driver.Outgoing, flags: number): number | Driver.Errno {
    return flags !== 0 || message.control.length > 0 ? "ENOTSUP" : this.sendAll([message.payload].flat())
  }

  receiveMessages(request: Driver.ReceiveRequest): ReadonlyArray<Driver.Incoming> | Driver.Errno {
    if ((request.flags & ~MSG_PEEK) !== 0) return "ENOTSUP"
    if (this.inbox.length === 0) return this.starved() ?? []
    const vectors = request.buffers?.[0]
    const bytes = new Uint8Array(Math.min(lengthOf(this.inbox), vectors ? lengthOf(vectors) : request.maxSize))
    gather(this.inbox, bytes)
    if (request.flags === MSG_PEEK) this.lookAhead()
    else this.consume(bytes.length)
    return [toIncoming(request, 0, bytes, undefined)]
  }

  override shutdown(side: "read" | "write"): Driver.Errno | undefined {
    return this.state === "connected" ? super.shutdown(side) : "ENOTCONN"
  }

  override catchUp(): Effect.Effect<void> | undefined {
    return this.state === "connected" ? super.catchUp() : undefined
  }

  override poll(): number {
    if (this.backlog !== undefined) return this.backlog.isReady ? Readable : 0
    if (this.state === "connected") {
      this.probe()
      return super.poll()
    }
    if (this.state === "connecting") return this.fault === undefined ? 0 : Writable | Failed | HungUp
    return this.state === "fresh" ? Writable | HungUp : Writable
  }

  /** Asks the system itself, since Node hears of input and of its end only once in a turn of the event loop. */
  private probe(): void {
    const { stream } = this
    if (this.inbox.length > 0 || this.inputEnded || this.fault !== undefined || stream.readableLength > 0) return
    const news = readDirectly(stream)
    if (typeof news === "string") {
      this.fail(news)
      stream.destroy()
    } else if (news?.length === 0) super.ended()
    else if (news !== undefined) this.arrived(news)
  }

  getOption(name: Driver.OptionName): number | Driver.Errno {
    return this.options[name] ?? "ENOTSUP"
  }

  setOption(name: Driver.OptionName, value: number): Driver.Errno | undefined {
    const current = this.options[name]
    if (current === value) return undefined
    if (current === undefined || name === "reuseAddress" || name === "reusePort") return "ENOTSUP"
    // Deno would take the option, and listen for IPv4 all the same.
    if (name === "ipv6Only" && runtime === "Deno") return "ENOTSUP"
    if (name === "ipv6Only" && (this.local !== undefined || this.state !== "fresh")) return "EINVAL"
    this.options = { ...this.options, [name]: value }
    if (this.state === "connected") this.applyOptions()
    return undefined
  }

  private applyOptions(): void {
    const { keepAlive, keepAliveIdle = 0, noDelay } = this.options
    if (this.family !== "unix") {
      this.stream.setNoDelay(noDelay === 1).setKeepAlive(keepAlive === 1, keepAliveIdle * 1000)
    }
  }

  close(ending: Driver.Ending): void {
    const { stream } = this
    this.watched = 0
    this.inbox = []
    this.backlog?.close(ending)
    const abortable = this.state === "connected" && this.family !== "unix" && !stream.destroyed
    if (ending === "reset" && abortable) reset(stream)
    else stream.destroy()
  }
}
