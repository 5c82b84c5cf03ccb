/** A `TLSSocket` with no socket under it: records go in and come out through a stream of our own. */
import type { TlsProvider } from "effect-sockets"
import { Duplex } from "node:stream"
import type { TLSSocket } from "node:tls"
import { noteBuffer } from "../memory/churn.js"
import { free } from "../memory/free.js"
import { runtime } from "../runtime.js"
import { CloseWatch } from "./half-close.js"
import { type Hello, HelloReader } from "./hello.js"
import { reasonOf } from "./library.js"
import { unproven } from "./peer.js"

/** The bytes in a buffer of their own, which can be freed. Node 26 and Bun cut theirs from a shared one. */
const alone = (chunk: Uint8Array): Uint8Array =>
  chunk.length === chunk.buffer.byteLength ? new Uint8Array(chunk.buffer) : new Uint8Array(chunk)

interface Handled {
  readonly _handle?: { readonly shutdown?: () => void } | null
}

export class NodeEngine implements TlsProvider.Engine {
  /** What Node takes for the network. */
  readonly wire: Duplex
  private socket: TLSSocket | undefined
  /** A server has no socket until the client's hello is in. */
  private greeting: { readonly reader: HelloReader; readonly open: (hello: Hello | undefined) => void } | undefined
  /** How many writes, ends and handshakes have output still to come. */
  private pending = 0
  private outputs = 0
  private isFailing = false
  private closeWatch: CloseWatch | undefined
  private isPeerDone = false
  /** Output that is being gathered, or the `close_notify` that Bun sent unasked. */
  private held: Array<Uint8Array> | undefined

  constructor(private readonly events: TlsProvider.EngineEvents) {
    const output = (chunks: ReadonlyArray<Uint8Array>, done: () => void): void => {
      this.outputs++
      if (this.held === undefined) events.output(chunks.map(alone))
      else this.held.push(...chunks.map(alone))
      done()
    }
    this.wire = new Duplex({
      read: () => {},
      write: (chunk: Uint8Array, _, done) => output([chunk], done),
      writev: (writes, done) => output(writes.map(({ chunk }) => chunk as Uint8Array), done)
    })
  }

  get busy(): boolean {
    return this.pending > 0
  }

  readonly fail = (cause: unknown): void => {
    this.isFailing = true
    // Let an alert that Node has yet to hand over go first.
    this.settle(() => this.events.failed(new Error(reasonOf(cause), { cause })))
  }

  private readonly finished = (error?: Error | null): void => {
    if (error) this.events.failed(new Error(reasonOf(error), { cause: error }))
    if (--this.pending === 0) this.events.idle()
  }

  /** Calls `open`, which puts a socket on the wire, once the client's hello has been read. */
  awaitHello(open: (hello: Hello | undefined) => void): void {
    this.greeting = { reader: new HelloReader(), open }
  }

  /** Takes a socket that has just been put on the wire. */
  opened(socket: TLSSocket, peer: "CLIENT" | "SERVER", { onKey }: TlsProvider.StartOptions): void {
    socket.on("error", this.fail)
    if (onKey !== undefined) socket.on("keylog", (line) => onKey(String(line)))
    if (runtime !== "Bun") return
    const watch = this.closeWatch = new CloseWatch(peer)
    socket.on("keylog", (line) => watch.noteKey(String(line)))
  }

  /** Takes the socket whose handshake has just ended. */
  secured(socket: TLSSocket, peer: Omit<TlsProvider.Negotiated, "version" | "cipher" | "alpn">): void {
    const { events } = this
    const doubt = unproven(peer.chain)
    if (doubt !== undefined) return events.failed(new Error(doubt))
    this.socket = socket
    socket.on("data", (chunk: Buffer) => {
      noteBuffer(chunk.length)
      events.data(alone(chunk))
    })
    // The wire never ends, so only a close_notify gets here; or, on Bun, the aftermath of a damaged record.
    socket.on("end", () => this.isFailing || events.ended(true))
    // Busy until Node has nothing in hand, so that a close_notify comes out at once even if the program ends next.
    this.pending++
    this.settle(this.finished)
    const cipher = socket.getCipher().standardName
    this.closeWatch?.noteSecured(cipher)
    events.secured({
      version: socket.getProtocol() === "TLSv1.3" ? "TLSv1.3" : "TLSv1.2",
      cipher,
      alpn: typeof socket.alpnProtocol === "string" ? socket.alpnProtocol : undefined,
      resumed: socket.isSessionReused(),
      ...peer
    })
  }

  /** Calls `next` once Node has gone quiet. It hands over the next output one turn of the loop after the last. */
  private settle(next: () => void): void {
    const outputs = this.outputs
    setImmediate(() => setImmediate(() => outputs === this.outputs ? next() : this.settle(next)))
  }

  input(bytes: Uint8Array): void {
    if (this.wire.destroyed) return
    if (this.greeting !== undefined) {
      const { open, reader } = this.greeting
      const hello = reader.read(bytes)
      if (hello === "more") return
      this.greeting = undefined
      open(hello === "unreadable" ? undefined : hello)
      bytes = reader.bytes
    }
    // Not `push`, which may keep the bytes for later. Node's listener copies them at once.
    if (this.closeWatch === undefined) this.wire.emit("data", bytes)
    else if (!this.isPeerDone && this.closeWatch.read(bytes, (part) => this.inputToBun(part))) {
      this.isPeerDone = true
      this.settle(() => this.isFailing || this.events.ended(true))
    }
  }

  /** Bun answers a `close_notify` with its own, which would pass off a reply that it cut short as a whole one. */
  private inputToBun(bytes: Uint8Array): void {
    if (this.held !== undefined) return
    const wasOpen = !this.wire.writableEnded
    this.held = []
    this.wire.emit("data", bytes)
    if (!wasOpen || !this.wire.writableEnded || this.isFailing) this.release()
  }

  private release(): void {
    const chunks = this.held ?? []
    this.held = undefined
    if (chunks.length > 0) this.events.output(chunks)
  }

  endInput(): void {
    // Node would report this end like a close_notify, so it is not told. What it has yet to say comes first.
    if (!this.isPeerDone) this.settle(() => setImmediate(() => this.events.ended(false)))
  }

  write(bytes: Uint8Array): void {
    if (this.held !== undefined) return this.events.failed(new Error("Bun cannot write after this peer's close_notify"))
    // With no write under way, OpenSSL has encrypted the bytes before this returns.
    this.pending++
    this.socket?.write(bytes, this.finished)
  }

  end(): void {
    if (this.held !== undefined) return this.release()
    this.pending++
    // Just after a write, Deno calls back some ticks before it hands over the close_notify. To wait any longer than a
    // turn would let the peer's answer overtake this end.
    this.socket?.end(runtime === "Deno" ? () => setImmediate(this.finished) : this.finished)
    // Bun would wait a tick, by when the program may have ended.
    if (runtime === "Bun" && this.pending === 1) (this.socket as Handled | undefined)?._handle?.shutdown?.()
  }

  recycle(chunks: ReadonlyArray<Uint8Array>): void {
    free(chunks)
  }

  destroy(): void {
    this.wire.destroy()
  }
}
