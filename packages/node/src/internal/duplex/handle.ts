/** Any Node `Duplex` as a handle. */
import { Address, type Driver } from "effect-sockets"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import { fromNode } from "../portable/addresses.js"
import { attempt } from "../portable/errno.js"
import { hiddenReset, reset } from "../portable/resets.js"
import { DuplexTransport } from "../portable/transport.js"
import { paceDenoTls } from "./deno-tls.js"

/** What a `Duplex` may have besides, if it is a socket or passes for one. */
type Source =
  & Duplex
  & Partial<Pick<Socket, "localAddress" | "localPort" | "remoteAddress" | "remotePort" | "ref" | "unref">>

/** A plain `net.Socket`, whose descriptor carries the very bytes of the stream. That of a `TLSSocket` does not. */
const isPlainSocket = (stream: Duplex): stream is Socket => stream.constructor === Socket

export class DuplexHandle extends DuplexTransport<Source> implements Driver.Handle {
  readonly family: Address.Family
  readonly type = "stream"
  readonly protocol: number
  private readonly local: Address.Address
  private readonly remote: Address.Address

  constructor(stream: Source) {
    super(stream)
    this.local = fromNode(stream.localAddress, stream.localPort) ?? Address.unnamed
    this.remote = fromNode(stream.remoteAddress, stream.remotePort) ?? Address.unnamed
    this.family = this.remote.family
    this.protocol = this.family === "unix" ? 0 : 6
    stream.allowHalfOpen = true
    this.inputEnded = stream.readableEnded
    if (stream.errored) this.failed(stream.errored)
    else if (stream.destroyed) this.fail("EPIPE")
    stream.on("close", () => this.fail("EPIPE"))
    paceDenoTls(stream)
    this.hold(false)
  }

  protected hold(held: boolean): void {
    if (this.stream.destroyed) return
    if (held) this.stream.ref?.()
    else this.stream.unref?.()
  }

  /** The stream's chunks may share memory with anything, as those from Node's pool do, or be written over later. */
  protected override keep(chunk: unknown): void {
    const bytes = typeof chunk === "string" ? Buffer.from(chunk, this.stream.readableEncoding ?? "utf8") : chunk
    if (bytes instanceof Uint8Array && bytes.length > 0) this.inbox.push(new Uint8Array(bytes))
  }

  protected override ended(): void {
    const errno = isPlainSocket(this.stream) ? hiddenReset(this.stream, (bytes) => this.keep(bytes)) : undefined
    if (errno === undefined) super.ended()
    else this.fail(errno)
  }

  protected override failed(error: unknown): void {
    if (this.fault === undefined) this.cause = error
    super.failed(error)
  }

  localAddress(): Address.Address {
    return this.local
  }

  remoteAddress(): Address.Address {
    return this.remote
  }

  close(ending: Driver.Ending): void {
    const { stream } = this
    this.watched = 0
    if (stream.destroyed) return
    if (ending === "reset") {
      if (isPlainSocket(stream) && this.family !== "unix") reset(stream)
      else stream.destroy(Object.assign(new Error("The connection was aborted"), { code: "ECONNRESET" }))
    } else if (ending === "release" || stream.writableFinished) stream.destroy()
    else {
      // Destroying a stream need not tell its peer anything, so the end gets one turn of the loop to go out.
      if (!stream.writableEnded) attempt(() => stream.end())
      setImmediate(() => stream.destroy())
    }
  }
}
